package files

import (
	"cmp"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"sync"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/disk"
)

var errLocked = errors.New("another receiver is writing to the same folder")

// A Dir is the folder that a receiver writes to. Every access goes through its os.Root.
type Dir struct {
	root      *os.Root
	overwrite bool
	allowed   fs.FileMode // the permission bits that the umask leaves
	receiving sync.Mutex
}

// OpenDir opens a folder, which it creates if need be, and checks that it can be written to.
// With overwrite, a file that differs from the one sent is replaced.
func OpenDir(path string, overwrite bool) (*Dir, error) {
	if err := disk.MakeFolders(path); err != nil {
		return nil, writeError(path, err)
	}
	root, err := os.OpenRoot(path)
	if err != nil {
		return nil, writeError(path, err)
	}
	allowed, err := probe(root)
	if err != nil {
		_ = root.Close() // holds no data
		return nil, writeError(path, err)
	}
	return &Dir{root: root, overwrite: overwrite, allowed: allowed}, nil
}

// probe creates and removes a folder, and returns the permission bits that it got.
// The umask itself cannot be read without changing it for all threads.
func probe(root *os.Root) (fs.FileMode, error) {
	name := reservedPrefix + rand.Text()
	if err := root.Mkdir(name, fs.ModePerm); err != nil {
		return 0, err
	}
	info, err := root.Lstat(name)
	if err := cmp.Or(err, root.Remove(name)); err != nil {
		return 0, err
	}
	return info.Mode().Perm(), nil
}

// Close waits until Receive has returned, so that the files that are whole are in place.
func (d *Dir) Close() error {
	d.receiving.Lock()
	defer d.receiving.Unlock()
	return d.root.Close()
}

// ifSupported drops the error of a file system that keeps no modes or times, or does not let us set them.
func ifSupported(err error) error {
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}
