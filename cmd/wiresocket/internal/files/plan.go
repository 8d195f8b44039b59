package files

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"runtime"
)

var errDiffers = errors.New("a different file has that name, and the receiver was not given --overwrite")

// A presence says what the receiver's folder held under an entry's path when the transfer began.
type presence uint8

const (
	absent    presence = iota
	present            // a folder for a folder; for a file, something that differs from it
	candidate          // a file of the same size, which may be identical
)

// survey looks at what the folder holds, and returns the hashes to ask for. It changes nothing
// outside the store, so a transfer that cannot succeed is refused before any of it is written.
func (r *receiver) survey(ctx context.Context) ([]request, error) {
	var requests []request
	var missing [maxDepth]bool // whether the latest entry at each depth is absent
	var foreign [maxDepth]bool // whether it is on another file system than the store
	existing := newAliases()
	for i, e := range r.entries {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		if runtime.GOOS == "windows" && !isWindowsName(e.name()) {
			return nil, writeError(e.path, errors.New("that name is not allowed on Windows"))
		}
		depth := e.depth()
		if depth == 0 || !missing[depth-1] {
			found, err := r.look(e)
			if err != nil {
				return nil, writeError(e.path, err)
			}
			r.found[i] = found
		}
		missing[depth] = r.found[i] == absent
		foreign[depth] = depth > 0 && foreign[depth-1]
		if e.folder && r.found[i] == present {
			foreign[depth] = onOtherFileSystem(r.root, e.path)
		}
		if foreign[depth] && !e.folder && r.found[i] != candidate { // a candidate may need no move
			return nil, writeError(e.path, errOtherMount)
		}
		if e.folder {
			continue
		}
		if r.found[i] != absent {
			if err := errors.Join(existing.check(r.root, r.entries, i), r.unlinkPlaced(i)); err != nil {
				return nil, writeError(e.path, err)
			}
		}
		if r.found[i] == candidate {
			requests = append(requests, request{i, e.size})
		} else if length := resumable(r.store.slot(i).held(), e.size); length > 0 {
			requests = append(requests, request{i, length})
		}
	}
	return requests, nil
}

// unlinkPlaced removes an unfinished file that is a link to the file in place, as it is if a receiver was
// killed within moveWithin. To resume it would change the file in place.
func (r *receiver) unlinkPlaced(index int) error {
	slot := r.store.slot(index)
	if slot.left && sameFile(slot.root, slot.key, r.root, r.entries[index].path) {
		return slot.remove()
	}
	return nil
}

// resumable returns how much of an unfinished file may be compared with a source of this size. The sender
// chooses that size, so if it could end a block, the sender could guess the file one byte at a time.
func resumable(held, size int64) int64 {
	if held <= size {
		return held
	}
	return size - size%blockSize
}

// look fails if what is at e's path may not be replaced. It follows no symbolic link, and
// the folders above e have been looked at before.
func (r *receiver) look(e entry) (presence, error) {
	info, err := r.root.Lstat(e.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return absent, nil
	case err != nil:
		return absent, err
	case e.folder && info.IsDir():
		return present, nil
	case e.folder:
		return absent, errors.New("it is a folder, but the receiver has " + describeKind(info.Mode()) + " of that name")
	case info.IsDir():
		return absent, errors.New("it is a file, but the receiver has a folder of that name")
	case info.Mode().IsRegular() && info.Size() == e.size:
		return candidate, nil
	case r.overwrite:
		return present, nil
	case info.Mode().IsRegular():
		return absent, errDiffers
	}
	return absent, errors.New(describeKind(info.Mode()) + " has that name, and the receiver was not given --overwrite")
}

// compare reads the hashes for a request, and returns where the file starts. Of a file that is in
// place the sender learns only whether all of it matches.
func (r *receiver) compare(ctx context.Context, req request) (int64, error) {
	e := r.entries[req.index]
	var whole, partial matcher
	if r.found[req.index] == candidate {
		whole.open(r.root, e.path)
		defer whole.close()
	}
	slot := r.store.slot(req.index)
	usable := resumable(slot.held(), e.size)
	if usable > 0 {
		partial.open(slot.root, slot.key)
		defer partial.close()
	}
	for left := req.length; left > 0; left -= blockSize {
		if ctx.Err() != nil {
			return 0, context.Cause(ctx)
		}
		var hash blockHash
		r.in.bytes(hash[:])
		if r.in.err != nil {
			return 0, r.in.err
		}
		whole.next(hash, min(left, blockSize), r.buf)
		partial.next(hash, min(left, blockSize), r.buf)
	}
	switch {
	case r.found[req.index] != candidate:
		return min(partial.matched, usable), nil
	case whole.matched == e.size:
		return identical, nil
	case r.overwrite:
		return min(partial.matched, usable), nil
	case whole.err != nil:
		return 0, readError(e.path, whole.err)
	}
	return 0, writeError(e.path, errDiffers)
}

// A matcher finds how much of the start of a file matches the sender's hashes. What cannot be read does not match.
type matcher struct {
	file    *os.File // nil after the first difference
	matched int64
	err     error
}

func (m *matcher) open(root *os.Root, path string) { m.file, m.err = root.OpenFile(path, readFlags, 0) }

func (m *matcher) next(want blockHash, n int64, buf []byte) {
	if m.file == nil {
		return
	}
	got, err := hashBlock(m.file, n, buf)
	if err == nil && got == want {
		m.matched += n
		return
	}
	if !errors.Is(err, io.ErrUnexpectedEOF) {
		m.err = err
	}
	m.close()
}

func (m *matcher) close() {
	_ = m.file.Close() // only read
	m.file = nil
}
