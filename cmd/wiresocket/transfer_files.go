package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/files"
	"github.com/wiresocket-go/stack/wiresocket"
)

// filesChannel carries named files and folders, as a stream of bytes in both directions.
// docs/transfer.md has the format.
const filesChannel = 7

var (
	errNeedsDir  = errors.New(`a folder or several files need "receive --dir DIR", but the receiver was started with -o`)
	errNeedsName = errors.New(`"receive --dir" needs names, and a pipe, a device or an older "send" gives none; use "receive -o FILE"`)
)

// namesFiles reports whether an offer, or the answer to one, has the word for named files.
func namesFiles(payload []byte) bool {
	return slices.Contains(strings.Fields(string(payload)), files.Protocol)
}

// openPaths opens what "send" was given. A single regular file can go to either kind of
// receiver, so it is both opened and listed.
func openPaths(cmd *cobra.Command, paths []string) (input, error) {
	if len(paths) > 1 && slices.Contains(paths, "-") {
		return input{}, usagef("standard input cannot be sent together with files")
	}
	if slices.Contains(paths, "") {
		return input{}, errors.New("cannot read a file whose path is empty")
	}
	var in input
	var err error
	if len(paths) <= 1 && (namesStdin(paths) || !isFolder(paths[0])) {
		in, err = openInput(cmd, paths)
		if err == nil && in.file != nil && !namesStdin(paths) {
			in.source, in.unlisted = files.List(cmd.Context(), paths, func(string, string) {})
		}
		return in, err
	}
	in.source, err = files.List(cmd.Context(), paths, func(path, why string) {
		in.skipped++
		fmt.Fprintf(cmd.ErrOrStderr(), "%s: skipped %s: %s\n", cmd.CommandPath(), printable(path), why)
	})
	if err == nil {
		in.size = in.source.Size()
	}
	return in, err
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// A filesStream words the errors of the stream as errors about the peer.
type filesStream struct {
	stream *wiresocket.Stream
	t      *transfer
}

func (t *transfer) filesStream() filesStream {
	return filesStream{t.conn.Channel(filesChannel).Stream(), t}
}

func (s filesStream) Read(p []byte) (int, error) {
	n, err := s.stream.Read(p)
	return n, s.t.explain(err)
}

func (s filesStream) Write(p []byte) (int, error) {
	n, err := s.stream.Write(p)
	return n, s.t.explain(err)
}

func (t *transfer) sendFiles(ctx context.Context, in input) error {
	if in.unlisted != nil {
		return in.unlisted
	}
	counts, err := in.source.Send(ctx, t.filesStream(), files.Progress{Moved: &t.moved, Total: &t.total})
	t.files = &filesSummary{counts, in.skipped}
	return err
}

func (t *transfer) receiveFiles(ctx context.Context, dir *files.Dir) error {
	counts, err := dir.Receive(ctx, t.filesStream(), files.Progress{Moved: &t.moved, Total: &t.total})
	if err != nil {
		return err
	}
	t.files = &filesSummary{Counts: counts}
	e, err := t.data.Recv(ctx)
	if err == nil && (e.Type != eventEnd || !bytes.Equal(e.Payload, t.tally())) {
		return t.unexpected(e)
	}
	return t.explain(err)
}

// A filesSummary describes the named files of a transfer that has succeeded.
type filesSummary struct {
	files.Counts
	Skipped int `json:"skipped,omitempty"` // only the sender knows it
}

func (s filesSummary) String() string {
	text := plural(int64(s.Files), "file")
	if s.Identical > 0 {
		text += fmt.Sprintf(" (%d identical)", s.Identical)
	}
	if s.Folders > 0 {
		text += " and " + plural(int64(s.Folders), "folder")
	}
	if s.Skipped > 0 {
		text += fmt.Sprintf(", skipped %d", s.Skipped)
	}
	if s.ResumedBytes > 0 {
		text += ", resumed after " + plural(s.ResumedBytes, "byte")
	}
	return text
}

// A transferResult is what "send" and "receive" print.
type transferResult struct {
	summary
	*filesSummary // nil unless the files had names
}

func (r transferResult) String() string {
	if r.filesSummary == nil {
		return r.summary.String()
	}
	return r.filesSummary.String() + ": " + r.summary.String()
}
