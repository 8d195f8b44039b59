package files

import (
	"fmt"
	"hash/maphash"
	"os"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// aliases finds entries whose paths differ, but name one existing file, as they do where a file system
// ignores case or the form of accents. Each would replace the other. It keeps one number for each such file.
type aliases struct {
	seed   maphash.Seed
	byPath map[uint64]int // the hash of a folded path, to the index of its first entry
}

func newAliases() aliases { return aliases{maphash.MakeSeed(), make(map[uint64]int)} }

// check fails if entries[i], which exists in root, is the same file as an entry that was checked before.
func (a aliases) check(root *os.Root, entries []entry, i int) error {
	path := entries[i].path
	key := maphash.String(a.seed, strings.ToLower(norm.NFC.String(path)))
	first, seen := a.byPath[key]
	if !seen {
		a.byPath[key] = i
		return nil
	}
	if other := entries[first].path; sameFile(root, other, root, path) {
		return fmt.Errorf("at the receiver it is the same file as %q", other)
	}
	return nil
}

// sameFile reports whether two paths exist and are one file. It follows no symbolic link.
func sameFile(rootA *os.Root, a string, rootB *os.Root, b string) bool {
	infoA, errA := rootA.Lstat(a)
	infoB, errB := rootB.Lstat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
