package main

import (
	"io"
	"io/fs"
	"os"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/disk"
)

// syncWriter syncs w if it is a block device or a regular file, as standard output
// may be. The shell may have just created that file, so its entry is synced too,
// where the system tells its path.
func syncWriter(w io.Writer) error {
	f, ok := w.(*os.File)
	if !ok {
		return nil
	}
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if kind := info.Mode().Type(); !kind.IsRegular() && kind != fs.ModeDevice {
		return nil
	}
	if err := disk.Sync(f); err != nil {
		return err
	}
	if path := pathOf(f); path != "" {
		return disk.SyncEntry(path)
	}
	return nil
}
