package files

import (
	"cmp"
	"context"
	"errors"
	"hash/crc32"
	"io"
	"math"
	"os"
	"sync/atomic"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/disk"
)

// mostSyncedSingly is the most files and folders that are synced one by one, where the system can
// also sync a whole file system. That is faster for many, but waits for other programs' data too.
const mostSyncedSingly = 32

var errChecksum = errors.New("the data differs in its checksum from what was sent")

type receiver struct {
	*Dir
	in       *decoder
	out      encoder
	progress Progress
	buf      []byte
	top      *os.File // the folder itself
	store    *store
	entries  []entry
	found    []presence // for each entry
	batched  bool       // the whole file system is synced, in place of each file

	syncFailed atomic.Bool
}

// Receive stores what a peer that runs Source.Send sends, and succeeds once all of it is on the disk.
// After a failure, a later call goes on from what has arrived. A call that is blocked on stream does not end with ctx.
func (d *Dir) Receive(ctx context.Context, stream io.ReadWriter, progress Progress) (Counts, error) {
	d.receiving.Lock()
	defer d.receiving.Unlock()
	top, err := d.root.Open(".")
	if err != nil {
		return Counts{}, readError("the folder", err)
	}
	defer top.Close() //nolint:errcheck // only read
	unlock, err := lock(top)
	if err != nil {
		return Counts{}, err
	}
	defer unlock()

	r := &receiver{Dir: d, in: newDecoder(stream), out: newEncoder(stream), progress: progress, buf: make([]byte, bufferSize), top: top}
	m, err := decodeManifest(r.in)
	if err != nil {
		return Counts{}, err
	}
	r.entries = m.entries
	r.found = make([]presence, len(m.entries))
	r.batched = canSyncFileSystem(top) && len(m.entries) > mostSyncedSingly
	r.store, err = openStore(d.root, m.entries)
	if err != nil {
		return Counts{}, writeError(storeName, err)
	}
	defer r.store.close()

	starts, err := r.negotiate(ctx)
	if err != nil {
		return Counts{}, err
	}
	counts, bytes := count(r.entries, starts)
	progress.Total.Store(bytes)
	if err := r.receiveAll(ctx, starts); err != nil {
		return Counts{}, err
	}
	return counts, r.finish()
}

// negotiate returns where each file starts, and tells the sender.
func (r *receiver) negotiate(ctx context.Context) ([]int64, error) {
	requests, err := r.survey(ctx)
	if err != nil {
		return nil, err
	}
	encodeRequests(r.out, requests)
	if err := r.out.Flush(); err != nil {
		return nil, err
	}
	starts := make([]int64, len(r.entries))
	for _, req := range requests {
		starts[req.index], err = r.compare(ctx, req)
		if err != nil {
			return nil, err
		}
	}
	encodeAnswers(r.out, requests, starts)
	return starts, r.out.Flush()
}

// receiveAll writes files to the store, while another goroutine moves those that are whole into place.
func (r *receiver) receiveAll(ctx context.Context, starts []int64) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	whole := make(chan int, maxBatch)
	committed := make(chan error, 1)
	go func() {
		err := r.commitAll(whole)
		cancel(err)
		committed <- err
	}()
	err := r.writeAll(ctx, starts, whole)
	close(whole)
	err = cmp.Or(<-committed, err)
	if r.syncFailed.Load() {
		// The system may keep in its cache what it could not write, and report that only once.
		// A later run would find that the data matches, and its sync would succeed.
		r.store.discardFiles()
	}
	return err
}

func (r *receiver) writeAll(ctx context.Context, starts []int64, whole chan<- int) error {
	for i, e := range r.entries {
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case e.folder:
			if err := r.prepareFolder(i); err != nil {
				return writeError(e.path, err)
			}
		case starts[i] != identical:
			if err := r.writeFile(ctx, i, starts[i]); err != nil {
				return err
			}
			select {
			case whole <- i:
			case <-ctx.Done():
				return context.Cause(ctx)
			}
		}
	}
	return nil
}

// writeFile completes a file in the store, with its mode and time.
func (r *receiver) writeFile(ctx context.Context, index int, start int64) error {
	e, slot := r.entries[index], r.store.slot(index)
	var f *os.File
	var err error
	if start == 0 {
		f, err = slot.create(e.mode)
	} else {
		f, err = slot.resume(start, e.mode&r.allowed)
	}
	if err != nil {
		return writeError(e.path, err)
	}
	if err := r.copyContents(ctx, f, e, start); err != nil {
		_ = f.Close() // what it holds is compared before it is used
		return err
	}
	err = slot.setTime(f, e.modified())
	if err == nil && !r.batched {
		err = disk.Sync(f)
		r.syncFailed.Store(err != nil)
	}
	return writeError(e.path, cmp.Or(err, f.Close()))
}

// copyContents writes data as it arrives, so that an interruption loses none of it.
func (r *receiver) copyContents(ctx context.Context, f *os.File, e entry, start int64) error {
	var checksum uint32
	for left := e.size - start; left > 0; {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		n, err := r.in.r.Read(r.buf[:min(left, bufferSize)])
		if err != nil {
			return err
		}
		if _, err := f.Write(r.buf[:n]); err != nil {
			return writeError(e.path, err)
		}
		checksum = crc32.Update(checksum, disk.Castagnoli, r.buf[:n])
		left -= int64(n)
		r.progress.Moved.Add(int64(n))
	}
	if sent := r.in.number("a checksum", math.MaxUint32); r.in.err == nil && sent != int64(checksum) {
		return writeError(e.path, errChecksum)
	}
	return r.in.err
}

// finish completes the folders, removes the transfer's state, and syncs both.
func (r *receiver) finish() error {
	// A folder's contents come first, since its mode may shut us out.
	for i := len(r.entries) - 1; i >= 0; i-- {
		if !r.entries[i].folder {
			continue
		}
		if err := r.finishFolder(i); err != nil {
			return writeError(r.entries[i].path, err)
		}
	}
	if err := r.store.clear(); err != nil {
		return writeError(storeName, err)
	}
	r.store.close()
	if r.batched {
		return writeError("the folder", syncFileSystem(r.top))
	}
	return writeError("the folder", disk.SyncOpenFolder(r.top))
}
