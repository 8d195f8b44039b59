package files

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"
)

// storeName is the folder of unfinished files. Its number is the version of its layout.
const storeName = reservedPrefix + "partial-1"

const (
	topKeySize  = 8
	pathKeySize = 16

	ownerReadWrite fs.FileMode = 0o600
	ownerAll       fs.FileMode = 0o700
)

// A store holds files until they are whole and synced, and an empty file as the mark of each folder that
// a transfer has created. It has no index: a name follows from the path, and contents count only once
// they match the sender's hashes. So no interruption can leave it inconsistent.
type store struct {
	parent, root *os.Root
	folder       *os.File
	left         map[string]bool // what earlier transfers of the same names at the top have left
}

func hashName(name string, size int) string {
	hash := sha256.Sum256([]byte(name))
	return hex.EncodeToString(hash[:size])
}

// keyOf returns the name of e in the store.
func keyOf(e entry) string {
	if e.folder {
		return hashName(e.top(), topKeySize) + hashName(e.path+"/", pathKeySize)
	}
	return hashName(e.top(), topKeySize) + hashName(e.path, pathKeySize)
}

// openStore opens or creates the store in parent, for a transfer of these entries.
func openStore(parent *os.Root, entries []entry) (*store, error) {
	if err := parent.Mkdir(storeName, ownerAll); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	info, err := parent.Lstat(storeName)
	if err != nil {
		return nil, err
	}
	if !info.IsDir() {
		return nil, errors.New("it is " + describeKind(info.Mode()))
	}
	s := &store{parent: parent, left: make(map[string]bool)}
	s.root, err = parent.OpenRoot(storeName)
	if err != nil {
		return nil, err
	}
	s.folder, err = s.root.Open(".")
	if err == nil {
		err = s.findLeft(entries)
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *store) findLeft(entries []entry) error {
	tops := make(map[string]bool)
	for _, e := range entries {
		if e.depth() == 0 {
			tops[hashName(e.path, topKeySize)] = true
		}
	}
	for {
		keys, err := s.folder.Readdirnames(1024)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		for _, key := range keys {
			if tops[key[:min(len(key), 2*topKeySize)]] {
				s.left[key] = true
			}
		}
	}
}

// has reports whether an earlier transfer has left something for e.
func (s *store) has(e entry) bool { return len(s.left) > 0 && s.left[keyOf(e)] }

// held returns how many bytes an earlier transfer has left of a file, and makes them readable and writable.
func (s *store) held(e entry) int64 {
	if !s.has(e) {
		return 0
	}
	info, err := s.root.Lstat(keyOf(e))
	if err != nil || !info.Mode().IsRegular() {
		return 0
	}
	if info.Mode()&ownerReadWrite != ownerReadWrite && s.root.Chmod(keyOf(e), ownerReadWrite) != nil {
		return 0
	}
	return info.Size()
}

// create returns a new empty file. The umask applies to its mode.
func (s *store) create(key string, mode fs.FileMode) (*os.File, error) {
	if s.left[key] {
		if err := s.remove(key); err != nil {
			return nil, err
		}
	}
	// O_NONBLOCK means nothing for a file, but saves the four system calls with which Go sets and clears it.
	return s.root.OpenFile(key, os.O_WRONLY|os.O_CREATE|os.O_EXCL|syscall.O_NONBLOCK, mode)
}

// resume returns a file that an earlier transfer has left, cut to start, for appending.
func (s *store) resume(key string, start int64, mode fs.FileMode) (*os.File, error) {
	f, err := s.root.OpenFile(key, os.O_WRONLY, 0)
	if err != nil {
		return nil, err
	}
	err = f.Truncate(start)
	if err == nil {
		_, err = f.Seek(start, io.SeekStart)
	}
	if err == nil {
		err = ifSupported(f.Chmod(mode))
	}
	if err != nil {
		_ = f.Close() // not written yet
		return nil, err
	}
	return f, nil
}

// mark records that a folder is the transfer's own, so that a later run may set its mode and time.
func (s *store) mark(e entry) error {
	f, err := s.create(keyOf(e), ownerReadWrite)
	if err != nil {
		return err
	}
	return f.Close()
}

func (s *store) remove(key string) error {
	if err := s.root.Remove(key); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// clear removes what belongs to a transfer that has finished. What others have left stays for them.
func (s *store) clear(entries []entry) error {
	for _, e := range entries {
		if !e.folder {
			continue
		}
		if err := s.remove(keyOf(e)); err != nil {
			return err
		}
	}
	for key := range s.left {
		if err := s.remove(key); err != nil {
			return err
		}
	}
	return nil
}

// close also removes the store, if it is empty. It may be called twice.
func (s *store) close() {
	_ = s.folder.Close() // only read
	_ = s.root.Close()
	_ = s.parent.Remove(storeName)
}
