package files

import (
	"context"
	"errors"
	"hash/crc32"
	"io"
	"os"
	"syscall"
	"time"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/disk"
)

// readFlags opens a file without waiting, even if a FIFO has taken its place.
const readFlags = os.O_RDONLY | syscall.O_NONBLOCK

// settleTime is the longest that disk.WatchedFile.Delay can be. A file that is as it was
// listed so long ago needs no delay, even if its times lie in the future.
const settleTime = 2 * time.Second

var errGenerated = errors.New("it holds more than its size says, so it is growing or is generated as it is read")

type sender struct {
	*Source
	in       *decoder
	out      encoder
	progress Progress
	buf      []byte
	hashed   map[int]time.Time // by index, each file's change time before it was hashed
}

// Send sends the files to a peer that runs Dir.Receive. Its success says only that everything has
// been written to stream. A call that is blocked on stream does not end with ctx.
func (s *Source) Send(ctx context.Context, stream io.ReadWriter, progress Progress) (Counts, error) {
	snd := sender{s, newDecoder(stream), newEncoder(stream), progress, make([]byte, bufferSize), make(map[int]time.Time)}
	starts, err := snd.negotiate(ctx)
	if err != nil {
		return Counts{}, err
	}
	counts, bytes := count(s.entries, starts)
	progress.Total.Store(bytes)
	for i, e := range s.entries {
		if e.folder || starts[i] == identical {
			continue
		}
		if err := snd.sendFile(ctx, i, starts[i]); err != nil {
			return Counts{}, err
		}
	}
	return counts, snd.out.Flush()
}

// negotiate sends the manifest and the hashes that the receiver asks for, and returns where each file starts.
func (s *sender) negotiate(ctx context.Context) ([]int64, error) {
	s.encode(s.out)
	if err := s.out.Flush(); err != nil {
		return nil, err
	}
	requests, err := decodeRequests(s.in, s.entries)
	if err != nil {
		return nil, err
	}
	for _, r := range requests {
		if err := s.sendHashes(ctx, r); err != nil {
			return nil, err
		}
	}
	if err := s.out.Flush(); err != nil {
		return nil, err
	}
	return decodeAnswers(s.in, requests, len(s.entries))
}

// watch checks that f is still the file that e describes, and watches it from offset on.
func (s *sender) watch(f *os.File, e entry, offset int64) (*disk.WatchedFile, error) {
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || info.Size() != e.size || !info.ModTime().Equal(time.Unix(e.seconds, int64(e.nanoseconds))) {
		return nil, disk.ErrModified
	}
	if offset > 0 {
		if _, err := f.Seek(offset, io.SeekStart); err != nil {
			return nil, err
		}
	}
	w, err := disk.Watch(f, info, f.Name())
	if err == nil && time.Since(s.listed) < settleTime {
		time.Sleep(w.Delay())
	}
	return w, err
}

func (s *sender) open(e entry, offset int64) (*os.File, *disk.WatchedFile, error) {
	path := s.localPath(e)
	f, err := os.OpenFile(path, readFlags, 0)
	if err != nil {
		return nil, nil, readError(path, err)
	}
	w, err := s.watch(f, e, offset)
	if err != nil {
		_ = f.Close() // never read
		return nil, nil, readError(path, err)
	}
	return f, w, nil
}

func (s *sender) sendHashes(ctx context.Context, r request) error {
	f, w, err := s.open(s.entries[r.index], 0)
	if err != nil {
		return err
	}
	defer f.Close() //nolint:errcheck // only read
	s.hashed[r.index], err = disk.ChangeTime(f)
	if err != nil {
		return readError(f.Name(), err)
	}
	for left := r.length; left > 0; left -= blockSize {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		hash, err := hashBlock(f, min(left, blockSize), s.buf)
		if changed := w.CheckUnchanged(); changed != nil {
			err = changed
		}
		if err != nil {
			return readError(f.Name(), err)
		}
		s.out.bytes(hash[:])
		if left < blockSize {
			break
		}
		// The receiver hashes this block while we hash the next.
		if err := s.out.Flush(); err != nil {
			return err
		}
	}
	return nil
}

// sendFile sends a file from start on. The checksum that ends it is sent only if the file has not changed.
func (s *sender) sendFile(ctx context.Context, index int, start int64) error {
	f, w, err := s.open(s.entries[index], start)
	if err != nil {
		return err
	}
	defer f.Close() //nolint:errcheck // only read
	var sent int64
	var checksum uint32
	for {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		n, err := f.Read(s.buf)
		if errors.Is(err, io.EOF) {
			break
		}
		sent += int64(n)
		if err == nil && sent != w.Size() { // the last read is checked below
			err = w.CheckUnchanged()
		}
		if err == nil && sent > w.Size() {
			err = errGenerated
		}
		if err != nil {
			return readError(f.Name(), err)
		}
		checksum = crc32.Update(checksum, disk.Castagnoli, s.buf[:n])
		if _, err := s.out.Write(s.buf[:n]); err != nil {
			return err
		}
		s.progress.Moved.Add(int64(n))
	}
	err = w.CheckWhole(sent, checksum)
	if err == nil && start > 0 {
		err = s.checkSinceHashed(f, index)
	}
	if err != nil {
		return readError(f.Name(), err)
	}
	s.out.number(int64(checksum))
	return nil
}

// checkSinceHashed fails if the part of a file that the receiver has kept may have changed since it was compared.
func (s *sender) checkSinceHashed(f *os.File, index int) error {
	changed, err := disk.ChangeTime(f)
	if err == nil && !changed.Equal(s.hashed[index]) {
		return disk.ErrModified
	}
	return err
}
