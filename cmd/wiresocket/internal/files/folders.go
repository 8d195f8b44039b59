package files

import (
	"io/fs"
	"time"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/disk"
)

// ownsFolder reports whether the transfer may set a folder's mode and time. Without
// --overwrite, it may do so only if this run or an interrupted one has created the folder.
func (r *receiver) ownsFolder(index int) bool {
	return r.found[index] == absent || r.overwrite || r.store.slot(index).left
}

// prepareFolder makes sure that a folder exists, and that we can write to it if it is ours.
func (r *receiver) prepareFolder(index int) error {
	e := r.entries[index]
	if r.found[index] == absent {
		if err := r.store.slot(index).mark(); err != nil {
			return err
		}
		return r.root.Mkdir(e.path, e.mode|ownerAll)
	}
	if !r.ownsFolder(index) {
		return nil
	}
	info, err := r.root.Lstat(e.path)
	if err != nil || info.Mode()&ownerAll == ownerAll {
		return err
	}
	return ifSupported(r.root.Chmod(e.path, info.Mode()|ownerAll))
}

// finishFolder gives a folder its time and mode, once nothing more is written to it.
func (r *receiver) finishFolder(index int) error {
	e := r.entries[index]
	f, err := r.root.OpenFile(e.path, readFlags, 0)
	if err != nil {
		return err
	}
	defer f.Close() //nolint:errcheck // only read
	if r.ownsFolder(index) {
		info, err := f.Stat()
		if err != nil {
			return err
		}
		if err := ifSupported(r.root.Chtimes(e.path, time.Time{}, e.modified())); err != nil {
			return err
		}
		local := info.Mode() & (fs.ModeSetgid | fs.ModeSticky) // these never come from the sender
		if err := ifSupported(f.Chmod(e.mode&r.allowed | local)); err != nil {
			return err
		}
	}
	if r.batched {
		return nil
	}
	return disk.SyncOpenFolder(f)
}
