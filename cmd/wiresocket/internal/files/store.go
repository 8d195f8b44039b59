package files

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"os"
	"strconv"
)

// storeName is the folder of unfinished files. Its number is the version of its layout.
const storeName = reservedPrefix + "partial-1"

const (
	// Runs of shardRun entries go to the store's subfolders in turn. So creating a file
	// seldom waits for the lock of the folder that another is being moved out of.
	shardCount = 32
	shardRun   = 128

	topKeySize  = 8
	pathKeySize = 16
)

// A store holds files until they are whole and synced, and an empty file as the mark of each folder that
// a transfer has created. It has no index: a name follows from the path, and contents count only once
// they match the sender's hashes. So no interruption can leave it inconsistent.
type store struct {
	root    *os.Root // the receiver's folder
	entries []entry
	shards  [shardCount]*shard
	left    map[string]*shard // by key, what earlier transfers of the same names at the top have left
}

// A shard is a subfolder of the store.
type shard struct {
	path   string
	root   *os.Root
	folder *os.File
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

func shardPath(number int) string { return storeName + "/" + strconv.Itoa(number) }

// openStore opens or creates the store in root, for a transfer of these entries.
func openStore(root *os.Root, entries []entry) (*store, error) {
	if err := makePrivateFolder(root, storeName); err != nil {
		return nil, err
	}
	tops := make(map[string]bool)
	for _, e := range entries {
		if e.depth() == 0 {
			tops[hashName(e.path, topKeySize)] = true
		}
	}
	s := &store{root: root, entries: entries, left: make(map[string]*shard)}
	for number := range s.shards {
		if _, err := root.Lstat(shardPath(number)); err != nil && number*shardRun >= len(entries) {
			continue
		}
		var err error
		s.shards[number], err = openShard(root, shardPath(number))
		if err == nil {
			err = s.findLeft(s.shards[number], tops)
		}
		if err != nil {
			s.close()
			return nil, err
		}
	}
	return s, nil
}

// makePrivateFolder accepts a folder that exists, but not a symbolic link to one.
func makePrivateFolder(root *os.Root, path string) error {
	if err := root.Mkdir(path, ownerAll); !errors.Is(err, fs.ErrExist) {
		return err
	}
	info, err := root.Lstat(path)
	if err == nil && !info.IsDir() {
		return errors.New("it is " + describeKind(info.Mode()))
	}
	return err
}

func openShard(parent *os.Root, path string) (*shard, error) {
	if err := makePrivateFolder(parent, path); err != nil {
		return nil, err
	}
	root, err := parent.OpenRoot(path)
	if err != nil {
		return nil, err
	}
	folder, err := root.Open(".")
	if err != nil {
		_ = root.Close() // holds no data
		return nil, err
	}
	return &shard{path, root, folder}, nil
}

func (s *store) findLeft(in *shard, tops map[string]bool) error {
	for {
		keys, err := in.folder.Readdirnames(1024)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		for _, key := range keys {
			if tops[key[:min(len(key), 2*topKeySize)]] {
				s.left[key] = in
			}
		}
	}
}

// slot returns the place of an entry: where an earlier transfer has left it, or else a new one.
func (s *store) slot(index int) slot {
	key := keyOf(s.entries[index])
	if in, left := s.left[key]; left {
		return slot{in, key, true}
	}
	return slot{s.shards[index/shardRun%shardCount], key, false}
}

// discardFiles removes this transfer's unfinished files, as far as it can.
func (s *store) discardFiles() {
	for index, e := range s.entries {
		if !e.folder {
			_ = s.slot(index).remove() // the transfer has failed already
		}
	}
}

// clear removes what belongs to a transfer that has finished. What others have left stays for them.
func (s *store) clear() error {
	for index, e := range s.entries {
		if !e.folder {
			continue
		}
		if err := s.slot(index).remove(); err != nil {
			return err
		}
	}
	for key, in := range s.left {
		if err := (slot{in, key, true}).remove(); err != nil {
			return err
		}
	}
	return nil
}

// close also removes the store's folders, if they are empty. It may be called twice.
func (s *store) close() {
	for _, in := range s.shards {
		if in != nil {
			_ = in.folder.Close() // only read
			_ = in.root.Close()
			_ = s.root.Remove(in.path)
		}
	}
	_ = s.root.Remove(storeName)
}
