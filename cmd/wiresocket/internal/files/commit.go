package files

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"syscall"
	"time"
)

const (
	// maxBatch is the most files that share a sync, and also the most that wait for the next batch.
	maxBatch = 8192
	// batchDelay is how long a whole file waits for others to share its sync.
	batchDelay = 250 * time.Millisecond
)

var (
	errAppeared   = errors.New("another file has taken that name during the transfer, or differs from it only in case")
	errOtherMount = errors.New("it is on another file system than the receiver's folder")
)

// commitAll syncs and moves into place each file whose index arrives, until whole is closed.
func (r *receiver) commitAll(whole <-chan int) error {
	var batch []int
	for first := range whole {
		batch = append(batch[:0], first)
		if r.batched {
			batch = gather(batch, whole)
			if err := syncFileSystem(r.top); err != nil {
				r.syncFailed.Store(true)
				return writeError("the folder", err)
			}
		}
		if err := r.placeAll(batch); err != nil {
			return err
		}
	}
	return nil
}

// gather adds to batch until it is full, batchDelay has passed or whole is closed.
func gather(batch []int, whole <-chan int) []int {
	due := time.After(batchDelay)
	for len(batch) < maxBatch {
		select {
		case index, open := <-whole:
			if !open {
				return batch
			}
			batch = append(batch, index)
		case <-due:
			return batch
		}
	}
	return batch
}

// placeAll moves synced files from the store to their paths. Files of one folder share its descriptor.
func (r *receiver) placeAll(batch []int) error {
	var folder *os.File
	var folderPath string
	defer func() { _ = folder.Close() }() // only read
	for _, index := range batch {
		e := r.entries[index]
		var err error
		if parent := path.Dir(e.path); parent != folderPath {
			_ = folder.Close()
			folderPath = parent
			folder, err = r.root.OpenFile(parent, readFlags, 0)
		}
		if err == nil {
			err = r.place(folder, index)
		}
		switch {
		case errors.Is(err, fs.ErrExist):
			return writeError(e.path, errAppeared)
		case errors.Is(err, syscall.EXDEV):
			return writeError(e.path, errOtherMount)
		case err != nil:
			return writeError(e.path, err)
		}
	}
	return nil
}

// place moves one file into folder. It fails with fs.ErrExist if a name that was free has been taken.
func (r *receiver) place(folder *os.File, index int) error {
	e, slot := r.entries[index], r.store.slot(index)
	replace := r.found[index] != absent
	if err := renameAt(slot.folder, slot.key, folder, e.name(), replace); !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return moveWithin(r.root, slot.path+"/"+slot.key, e.path, replace)
}

// moveWithin is the portable form of renameAt.
func moveWithin(root *os.Root, from, to string, replace bool) error {
	if replace {
		return root.Rename(from, to)
	}
	if root.Link(from, to) == nil {
		return root.Remove(from)
	}
	// Either the name is taken, or the file system has no hard links.
	if _, err := root.Lstat(to); err == nil {
		return fs.ErrExist
	}
	return root.Rename(from, to)
}
