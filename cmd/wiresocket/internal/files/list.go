package files

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/disk"
)

// A Source is the files and folders that a sender has listed.
type Source struct {
	manifest
	paths  map[string]string // the local path of each name at the top
	listed time.Time
}

// List lists paths and everything below them. It follows a symbolic link only if that is one of
// paths. It calls skip for each thing that it leaves out.
func List(ctx context.Context, paths []string, skip func(path, why string)) (*Source, error) {
	s := &Source{paths: make(map[string]string)}
	for _, path := range paths {
		name, err := nameOf(path)
		if err != nil {
			return nil, sendError(path, err)
		}
		if other, taken := s.paths[name]; taken {
			return nil, fmt.Errorf("cannot send both %s and %s: they have the same name", other, path)
		}
		s.paths[name] = path
	}
	l := lister{source: s, skip: skip}
	for _, name := range slices.Sorted(maps.Keys(s.paths)) {
		info, err := os.Stat(s.paths[name])
		if err != nil {
			return nil, readError(s.paths[name], err)
		}
		if err := l.visit(ctx, 0, s.paths[name], childOf(name, info)); err != nil {
			return nil, err
		}
	}
	if len(s.entries) == 0 {
		return nil, errors.New("there is nothing to send")
	}
	s.listed = time.Now()
	return s, nil
}

// Size returns the sum of the files' sizes.
func (s *Source) Size() int64 { return s.bytes }

// localPath returns where e is read from. It cleans no path: ".." may follow a link.
func (s *Source) localPath(e entry) string {
	top := e.top()
	return s.paths[top] + filepath.FromSlash(e.path[len(top):])
}

func sendError(path string, err error) error { return disk.Error("send", shorten(path), err) }

// nameOf returns the name under which path is sent. For "." and "..", that is the folder's real name.
func nameOf(path string) (string, error) {
	if name := filepath.Base(path); name == "." || name == ".." {
		resolved, err := resolve(path)
		if err != nil {
			return "", err
		}
		path = resolved
	}
	name := filepath.Base(path)
	if name == string(filepath.Separator) {
		return "", errors.New("it has no name; name the folders in it")
	}
	return name, nil
}

// resolve returns the absolute path without symbolic links.
func resolve(path string) (string, error) {
	if !filepath.IsAbs(path) {
		here, err := os.Getwd()
		if err != nil {
			return "", err
		}
		path = here + string(filepath.Separator) + path
	}
	return filepath.EvalSymlinks(path)
}

// A child is what a folder holds under one name.
type child struct {
	entry // its path is only the name
	kind  fs.FileMode
}

func childOf(name string, info fs.FileInfo) child {
	modified := info.ModTime()
	e := entry{path: name, folder: info.IsDir(), mode: info.Mode().Perm(), seconds: modified.Unix(), nanoseconds: int32(modified.Nanosecond())}
	if !e.folder {
		e.size = info.Size()
	}
	return child{e, info.Mode().Type()}
}

type lister struct {
	source  *Source
	skip    func(path, why string)
	waiting int // children that have been read, and not yet visited
}

func (l *lister) visit(ctx context.Context, depth int, path string, c child) error {
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case !c.folder && !c.kind.IsRegular():
		l.skip(path, "it is "+describeKind(c.kind))
		return nil
	}
	if err := l.source.add(depth, c.path, c.entry); err != nil {
		return sendError(path, err)
	}
	if !c.folder {
		return nil
	}
	children, err := l.readFolder(path)
	if err != nil {
		return readError(path, err)
	}
	prefix := path
	if !os.IsPathSeparator(path[len(path)-1]) {
		prefix += string(filepath.Separator)
	}
	for _, c := range children {
		l.waiting--
		if err := l.visit(ctx, depth+1, prefix+c.path, c); err != nil {
			return err
		}
	}
	return nil
}

// readFolder returns a folder's children in order. It stops as soon as there are too many to send.
func (l *lister) readFolder(path string) ([]child, error) {
	f, err := os.OpenFile(path, readFlags, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // only read
	var children []child
	for {
		infos, err := f.Readdir(1024)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		l.waiting += len(infos)
		if len(l.source.entries)+l.waiting > maxEntries {
			return nil, errTooManyEntries
		}
		for _, info := range infos {
			children = append(children, childOf(info.Name(), info))
		}
	}
	slices.SortFunc(children, func(a, b child) int { return strings.Compare(a.path, b.path) })
	return children, nil
}

func describeKind(mode fs.FileMode) string {
	switch {
	case mode.IsDir():
		return "a folder"
	case mode.IsRegular():
		return "a file"
	case mode&fs.ModeSymlink != 0:
		return "a symbolic link"
	case mode&fs.ModeDevice != 0:
		return "a device"
	case mode&fs.ModeNamedPipe != 0:
		return "a FIFO"
	case mode&fs.ModeSocket != 0:
		return "a socket"
	}
	return "a special file"
}
