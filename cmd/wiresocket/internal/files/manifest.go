package files

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"time"
)

// The limits of one transfer. They bound the memory of both ends.
const (
	maxEntries    = 1_000_000
	maxDepth      = 128 // names in a path
	maxNameSize   = 255
	maxPathSize   = 4095
	maxPathsSize  = 128 << 20 // all paths together
	maxTotalBytes = 1 << 60
)

// The kinds of a manifest's records.
const (
	kindEnd = iota
	kindFile
	kindFolder
)

var errTooManyEntries = fmt.Errorf("a transfer may have at most %d files and folders", maxEntries)

// An entry is a file or a folder.
type entry struct {
	path        string // below the receiver's folder, with slashes
	size        int64
	seconds     int64 // the time of modification
	nanoseconds int32
	mode        fs.FileMode // permission bits only
	folder      bool
}

func (e entry) name() string { return path.Base(e.path) }

func (e entry) depth() int { return strings.Count(e.path, "/") }

// top returns the first name of the path.
func (e entry) top() string {
	top, _, _ := strings.Cut(e.path, "/")
	return top
}

// modified returns the time of modification, within the range that os.Chtimes can set.
func (e entry) modified() time.Time {
	const most = 9_200_000_000
	return time.Unix(min(max(e.seconds, -most), most), int64(e.nanoseconds))
}

// A manifest lists what is sent. Each folder is followed by its contents, in the order of their names' bytes.
type manifest struct {
	entries   []entry
	bytes     int64
	pathsSize int
	last      []int // the index of the latest entry at each depth of the latest path
}

// add appends e under this name, with depth folders above it. Both ends build their manifest
// with it, so every path is below the receiver's folder, within the limits, and unique.
func (m *manifest) add(depth int, name string, e entry) error {
	if depth > len(m.last) || depth > 0 && !m.entries[m.last[depth-1]].folder {
		return errors.New("it is in no folder")
	}
	e.path = name
	if depth > 0 {
		e.path = m.entries[m.last[depth-1]].path + "/" + name
	}
	switch {
	case name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00"):
		return errors.New("that is not the name of a file")
	case depth == 0 && isReserved(name):
		return errReserved
	case depth < len(m.last) && name <= m.entries[m.last[depth]].name():
		return errors.New("its name is repeated or out of order")
	case len(name) > maxNameSize:
		return fmt.Errorf("a name may have at most %d bytes", maxNameSize)
	case depth >= maxDepth:
		return fmt.Errorf("a path may have at most %d names", maxDepth)
	case len(e.path) > maxPathSize:
		return fmt.Errorf("a path may have at most %d bytes", maxPathSize)
	case len(m.entries) == maxEntries:
		return errTooManyEntries
	case m.pathsSize+len(e.path) > maxPathsSize:
		return fmt.Errorf("the paths of a transfer may have at most %d MiB together", maxPathsSize>>20)
	case e.size > maxTotalBytes-m.bytes:
		return errors.New("a transfer may have at most 1 EiB")
	}
	m.last = append(m.last[:depth], len(m.entries))
	m.entries = append(m.entries, e)
	m.bytes += e.size
	m.pathsSize += len(e.path)
	return nil
}

func (m *manifest) encode(out encoder) {
	for _, e := range m.entries {
		if e.folder {
			out.number(kindFolder)
		} else {
			out.number(kindFile)
		}
		out.number(int64(e.depth()))
		out.number(int64(len(e.name())))
		out.bytes([]byte(e.name()))
		out.number(int64(e.mode))
		out.signed(e.seconds)
		out.number(int64(e.nanoseconds))
		if !e.folder {
			out.number(e.size)
		}
	}
	out.number(kindEnd)
}

func decodeManifest(in *decoder) (*manifest, error) {
	m := new(manifest)
	for {
		kind := in.number("the kind of an entry", kindFolder)
		if kind == kindEnd {
			return m, in.err
		}
		e := entry{folder: kind == kindFolder}
		depth := in.number("a depth", maxDepth-1)
		name := make([]byte, in.number("the length of a name", maxNameSize))
		in.bytes(name)
		e.mode = fs.FileMode(in.number("a mode", int64(fs.ModePerm)))
		e.seconds = in.signed()
		e.nanoseconds = int32(in.number("a count of nanoseconds", int64(time.Second-1)))
		if !e.folder {
			e.size = in.number("a size", maxTotalBytes)
		}
		if in.err != nil {
			return nil, in.err
		}
		if err := m.add(int(depth), string(name), e); err != nil {
			return nil, fmt.Errorf("cannot accept %q: %w", shorten(string(name)), err)
		}
	}
}
