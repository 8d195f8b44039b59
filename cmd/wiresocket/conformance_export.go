package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/disk"
	"github.com/wiresocket-go/stack/conformance"
)

// exportVectors writes the built-in vectors to dir. It writes nothing if a file there has a
// vector's name and different contents.
func (o *options) exportVectors(cmd *cobra.Command, dir string) error {
	vectors := conformance.Vectors()
	names, err := fs.Glob(vectors, "*.json")
	if err != nil {
		return err
	}
	if err := disk.MakeFolders(dir); err != nil {
		return fileError("create", dir, err)
	}
	missing := map[string][]byte{}
	for _, name := range names {
		data, err := fs.ReadFile(vectors, name)
		if err != nil {
			return err
		}
		path := filepath.Join(dir, name)
		switch same, err := holds(path, data); {
		case errors.Is(err, fs.ErrNotExist):
			missing[path] = data
		case err != nil:
			return fileError("read", path, err)
		case !same:
			return fmt.Errorf("%s differs from the built-in file, so nothing was written; move it, or name another folder", path)
		}
	}
	for path, data := range missing {
		if err := context.Cause(cmd.Context()); err != nil {
			return err
		}
		if err := writeWhole(path, data); err != nil {
			return fileError("write", path, err)
		}
	}
	result := struct {
		Written   int `json:"written"`
		Unchanged int `json:"unchanged"`
	}{len(missing), len(names) - len(missing)}
	return o.report(cmd.OutOrStdout(), result, fmt.Sprintf("%d files written, %d already there", result.Written, result.Unchanged))
}

// holds reports whether the file at path contains exactly data. It reads only a regular file
// of the right size, so it never reads a FIFO or a huge file.
func holds(path string, data []byte) (bool, error) {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || info.Size() != int64(len(data)) {
		return false, err
	}
	old, err := os.ReadFile(path)
	return bytes.Equal(old, data), err
}

// writeWhole writes a file atomically, because the next export would refuse a partial one.
func writeWhole(path string, data []byte) error {
	out, err := newPendingFile(path, nil)
	if err != nil {
		return err
	}
	defer out.discard()
	if _, err := out.Write(data); err != nil {
		return err
	}
	if err := out.sync(); err != nil {
		return err
	}
	return out.commit()
}
