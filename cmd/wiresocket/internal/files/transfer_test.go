//go:build unix

package files

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/cmd/wiresocket/internal/disk"
)

// A tree maps paths to contents. The path of a folder ends in a slash.
type tree map[string]string

func (tr tree) write(t *testing.T, dir string) string {
	for name, contents := range tr {
		parent, base := filepath.Split(dir + "/" + name)
		require.NoError(t, os.MkdirAll(parent, 0o755))
		if base != "" {
			require.NoError(t, os.WriteFile(parent+base, []byte(contents), 0o644))
		}
	}
	return dir
}

func (tr tree) requireIn(t *testing.T, dir string) {
	t.Helper()
	found := 0
	require.NoError(t, filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err != nil || path == dir {
			return err
		}
		name := path[len(dir)+1:]
		var contents []byte
		if d.IsDir() {
			name += "/"
		} else {
			contents, err = os.ReadFile(path)
		}
		want, wanted := tr[name]
		require.True(t, wanted, "%q is there", name)
		require.True(t, want == string(contents), "%q differs", name)
		found++
		return err
	}))
	require.Equal(t, len(tr), found)
}

func noise(n int) string {
	p := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(p)
	return string(p)
}

func stat(t *testing.T, path string) fs.FileInfo {
	info, err := os.Lstat(path)
	require.NoError(t, err)
	return info
}

func newProgress() Progress { return Progress{new(atomic.Int64), new(atomic.Int64)} }

func openDir(t *testing.T, path string, overwrite bool) *Dir {
	d, err := OpenDir(path, overwrite)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, d.Close()) })
	return d
}

var errCut = errors.New("cut")

// A run is one transfer over a pipe.
type run struct {
	overwrite bool
	after     int64        // how many bytes the receiver reads before then is called
	then      func() error // an error ends the stream
}

func cutAfter(n int64) run { return run{after: n, then: func() error { return errCut }} }

type outcome struct {
	Counts
	moved            int64
	skipped          []string
	sender, receiver error
}

type readFunc func([]byte) (int, error)

func (f readFunc) Read(p []byte) (int, error) { return f(p) }

func (r run) do(t *testing.T, dir string, paths ...string) (o outcome) {
	source, err := List(t.Context(), paths, func(path, why string) { o.skipped = append(o.skipped, filepath.Base(path)+": "+why) })
	require.NoError(t, err)
	near, far := net.Pipe()
	var sent Counts
	done := make(chan error)
	go func() {
		var err error
		sent, err = source.Send(t.Context(), near, newProgress())
		_ = near.Close()
		done <- err
	}()
	stream := script{far, far}
	if r.then != nil {
		stream.Reader = io.MultiReader(io.LimitReader(far, r.after), readFunc(func([]byte) (int, error) {
			if err := r.then(); err != nil {
				return 0, err
			}
			return 0, io.EOF
		}), far)
	}
	progress := newProgress()
	o.Counts, o.receiver = openDir(t, dir, r.overwrite).Receive(t.Context(), stream, progress)
	_ = far.Close()
	o.sender = <-done
	o.moved = progress.Moved.Load()
	if o.receiver == nil {
		require.NoError(t, o.sender)
		require.Equal(t, sent, o.Counts)
		require.Equal(t, progress.Total.Load(), o.moved)
	}
	return o
}

func (r run) succeeds(t *testing.T, dir string, paths ...string) outcome {
	t.Helper()
	o := r.do(t, dir, paths...)
	require.NoError(t, o.receiver)
	return o
}

func TestNamesTimesAndModes(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0o027))
	want := tree{"d/": "", "d/empty/": "", "d/locked/": "", "d/locked/x": "x", "d/zero": "", "d/tool": "#!", `d/..\a`: "1", "d/\x1b[2J\n": "2", "d/NUL": "3", "lone": noise(bufferSize + 1)}
	from, to := want.write(t, t.TempDir()), t.TempDir()
	require.NoError(t, os.Symlink("tool", from+"/d/link"))
	require.NoError(t, syscall.Mkfifo(from+"/d/pipe", 0o600))
	then := time.Unix(1e9, 123456789)
	modes := map[string]fs.FileMode{"/d/tool": fs.ModeSetuid | 0o777, "/d/locked/x": 0o444, "/d/locked": 0o555, "/d/empty": 0o700}
	for name, mode := range modes {
		require.NoError(t, os.Chmod(from+name, mode))
		require.NoError(t, os.Chtimes(from+name, then, then))
	}
	t.Cleanup(func() { _, _ = os.Chmod(from+"/d/locked", 0o700), os.Chmod(to+"/d/locked", 0o700) })

	o := run{}.succeeds(t, to, from+"/lone", from+"/d//")
	want.requireIn(t, to)
	require.Equal(t, Counts{Files: 7, Folders: 3}, o.Counts)
	require.Equal(t, []string{"link: it is a symbolic link", "pipe: it is a FIFO"}, o.skipped)
	for name, mode := range modes {
		require.Equal(t, mode&0o750, stat(t, to+name).Mode()&^fs.ModeDir, name)
		require.Equal(t, stat(t, from+name).ModTime(), stat(t, to+name).ModTime(), name)
	}

	o = run{}.succeeds(t, to, from+"/lone", from+"/d")
	require.Equal(t, 7, o.Identical)
	require.Zero(t, o.moved)
	want.requireIn(t, to)
}

func TestNamesOfPaths(t *testing.T) {
	from := tree{"a/b/x": "x", "c/b": "b"}.write(t, t.TempDir())
	require.NoError(t, os.Symlink("a/b", from+"/link"))
	t.Chdir(from + "/link")
	for path, want := range map[string]tree{
		".":            {"b/": "", "b/x": "x"},
		"../":          {"a/": "", "a/b/": "", "a/b/x": "x"},
		from + "/link": {"link/": "", "link/x": "x"},
	} {
		to := t.TempDir()
		run{}.succeeds(t, to, path)
		want.requireIn(t, to)
	}
	for why, paths := range map[string][]string{
		"same name": {from + "/a/b", from + "/c/b"}, "has no name": {"/"}, "no such file": {"x", "none"}, "nothing to send": {os.DevNull},
	} {
		_, err := List(t.Context(), paths, func(string, string) {})
		require.ErrorContains(t, err, why)
	}
}

func TestOverwrite(t *testing.T) {
	want := tree{"d/": "", "d/a": "first", "d/b": "new"}
	from := want.write(t, t.TempDir())
	for _, contents := range []string{"old", "longer", ""} {
		old := tree{"d/": "", "d/b": contents}
		to := old.write(t, t.TempDir())
		require.ErrorIs(t, run{}.do(t, to, from+"/d").receiver, errDiffers)
		old.requireIn(t, to)
		run{overwrite: true}.succeeds(t, to, from+"/d")
		want.requireIn(t, to)
	}
}

func TestAnExistingFolderKeepsItsMode(t *testing.T) {
	from, to := tree{"d/a": "a"}.write(t, t.TempDir()), t.TempDir()
	require.NoError(t, os.Mkdir(to+"/d", 0o700))
	run{}.succeeds(t, to, from+"/d")
	require.EqualValues(t, 0o700, stat(t, to+"/d").Mode().Perm())
	run{overwrite: true}.succeeds(t, to, from+"/d")
	require.Equal(t, stat(t, from+"/d").Mode(), stat(t, to+"/d").Mode())
}

func TestAnotherFileSystemIsRefusedBeforeAnyDataMoves(t *testing.T) {
	original := onOtherFileSystem
	defer func() { onOtherFileSystem = original }()
	onOtherFileSystem = func(_ *os.Root, folder string) bool { return folder == "d/mount" }
	old := tree{"d/": "", "d/mount/": "", "d/mount/same": "same"}
	from, to := tree{"d/a": "a", "d/mount/same": "same", "d/mount/new/x": "x", "d/z": "z"}.write(t, t.TempDir()), old.write(t, t.TempDir())
	refused := run{}.do(t, to, from+"/d")
	require.ErrorIs(t, refused.receiver, errOtherMount)
	require.ErrorContains(t, refused.receiver, "d/mount/new/x")
	require.Zero(t, refused.moved)
	old.requireIn(t, to)

	require.NoError(t, os.Remove(from+"/d/mount/new/x"))
	require.EqualValues(t, 2, run{}.succeeds(t, to, from+"/d").moved, "nothing has to be moved into the mount")
}

func TestClashesAndLinks(t *testing.T) {
	from := tree{"d/x": "new", "f": "new"}.write(t, t.TempDir())
	force := run{overwrite: true}
	clash := tree{"d": "file", "f/": ""}
	to := clash.write(t, t.TempDir())
	require.ErrorContains(t, force.do(t, to, from+"/d").receiver, "has a file of that name")
	require.ErrorContains(t, force.do(t, to, from+"/f").receiver, "has a folder of that name")
	clash.requireIn(t, to)

	untouched := tree{"x": "old"}
	outside, to := untouched.write(t, t.TempDir()), t.TempDir()
	require.NoError(t, os.Symlink(outside, to+"/d"))
	require.NoError(t, os.Symlink(outside+"/x", to+"/f"))
	require.ErrorContains(t, force.do(t, to, from+"/d").receiver, "has a symbolic link")
	require.ErrorContains(t, run{}.do(t, to, from+"/f").receiver, "--overwrite")
	force.succeeds(t, to, from+"/f")
	require.True(t, stat(t, to+"/f").Mode().IsRegular())
	require.NoError(t, os.Symlink(outside, to+"/"+storeName))
	require.ErrorContains(t, force.do(t, to, from+"/f").receiver, "it is a symbolic link")
	untouched.requireIn(t, outside)
}

func TestResumeFromAnyByte(t *testing.T) {
	want := tree{"d/": "", "d/a": "one", "d/e/": "", "d/e/b": "", "d/f": "three"}
	from := want.write(t, t.TempDir())
	require.NoError(t, os.Chmod(from+"/d/f", 0o400))
	onSync(t, func(*os.File) error { return nil })
	source, err := List(t.Context(), []string{from + "/d"}, nil)
	require.NoError(t, err)
	manifestSize := int64(len(encoded(source.encode)))
	for n := manifestSize - 2; ; n++ {
		to := t.TempDir()
		first := cutAfter(n).do(t, to, from+"/d")
		if first.receiver == nil {
			require.Greater(t, n, manifestSize+int64(len("onethree")))
			return
		}
		if contents, err := os.ReadFile(to + "/d/f"); err == nil {
			require.Equal(t, "three", string(contents))
		}
		require.EqualValues(t, len("onethree"), first.moved+run{}.succeeds(t, to, from+"/d").moved)
		want.requireIn(t, to)
		for name := range want {
			require.Equal(t, stat(t, from+"/"+name).ModTime(), stat(t, to+"/"+name).ModTime(), name)
			require.Equal(t, stat(t, from+"/"+name).Mode(), stat(t, to+"/"+name).Mode(), name)
		}
	}
}

func TestPartialDataIsVerified(t *testing.T) {
	data := noise(3 * blockSize)
	partial := "/" + shardPath(0) + "/" + keyOf(entry{path: "f"})
	for name, c := range map[string]struct {
		source  string
		damage  bool
		resumed int64
	}{
		"changed at the start": {source: "x" + data[1:]},
		"shortened":            {source: data[:blockSize+10], resumed: blockSize},
		"emptied":              {},
		"damaged":              {source: data, damage: true, resumed: blockSize},
	} {
		from, to := tree{"f": data}.write(t, t.TempDir()), t.TempDir()
		require.ErrorIs(t, cutAfter(5*blockSize/2).do(t, to, from+"/f").receiver, errCut)
		require.NoFileExists(t, to+"/f")
		if c.damage {
			require.NoError(t, os.WriteFile(to+partial, []byte(data[:blockSize]+data[:blockSize]), 0o600))
		}
		want := tree{"f": c.source}
		want.write(t, from)
		require.Equal(t, c.resumed, run{}.succeeds(t, to, from+"/f").ResumedBytes, name)
		want.requireIn(t, to)
	}
}

func TestASenderCannotTestAGuessAtTheStartOfAnUnfinishedFile(t *testing.T) {
	secret := noise(2000)
	for _, inPlace := range []tree{{}, {"f": "ab"}} {
		from, to := tree{"f": secret}.write(t, t.TempDir()), inPlace.write(t, t.TempDir())
		first := cutAfter(1000)
		first.overwrite = true
		require.Positive(t, first.do(t, to, from+"/f").moved)
		guess := tree{"f": secret[:2]}
		guess.write(t, from)
		require.Zero(t, run{overwrite: true}.succeeds(t, to, from+"/f").ResumedBytes)
		guess.requireIn(t, to)
	}
}

func TestAnotherTransferLeavesPartialDataAlone(t *testing.T) {
	want := tree{"a": noise(2000), "b": "b"}
	from, to := want.write(t, t.TempDir()), t.TempDir()
	first := cutAfter(1000).do(t, to, from+"/a")
	run{}.succeeds(t, to, from+"/b")
	require.Equal(t, first.moved, run{}.succeeds(t, to, from+"/a").ResumedBytes)
	want.requireIn(t, to)
}

func TestResumeAfterOtherFilesHaveComeAndGone(t *testing.T) {
	onSync(t, func(*os.File) error { return nil })
	want := tree{"d/": "", "d/z": noise(100_000)}
	from, to := want.write(t, t.TempDir()), t.TempDir()
	for i := range shardRun {
		tree{fmt.Sprint("d/gone/", i): ""}.write(t, from)
	}
	first := cutAfter(50_000).do(t, to, from+"/d")
	require.Positive(t, first.moved)
	require.NoError(t, os.RemoveAll(from+"/d/gone"))
	require.NoError(t, os.RemoveAll(to+"/d/gone"))
	require.Equal(t, first.moved, run{}.succeeds(t, to, from+"/d").ResumedBytes)
	want.requireIn(t, to)
}

func TestChangesDuringATransfer(t *testing.T) {
	from := tree{"d/a": noise(4 * bufferSize), "d/b": "b"}.write(t, t.TempDir())
	during := func(do func() error) run { return run{after: 1000, then: do} }

	to := t.TempDir()
	o := during(func() error { return os.WriteFile(to+"/d/a", []byte("mine"), 0o600) }).do(t, to, from+"/d")
	require.ErrorIs(t, o.receiver, errAppeared)
	require.EqualValues(t, len("mine"), stat(t, to+"/d/a").Size())

	to = t.TempDir()
	during(func() error {
		require.ErrorIs(t, run{}.do(t, to, from+"/d/b").receiver, errLocked)
		return nil
	}).succeeds(t, to, from+"/d")

	to = t.TempDir()
	o = during(func() error { return os.Remove(from + "/d/b") }).do(t, to, from+"/d")
	require.ErrorIs(t, o.sender, fs.ErrNotExist)
	require.Error(t, o.receiver)

	to = t.TempDir()
	o = during(func() error { return os.Truncate(from+"/d/a", 5*bufferSize) }).do(t, to, from+"/d")
	require.ErrorIs(t, o.sender, disk.ErrModified)
	require.NoFileExists(t, to+"/d/a")
}

func TestWrongChecksum(t *testing.T) {
	to := t.TempDir()
	_, err := openDir(t, to, false).Receive(t.Context(), scripted(records(file(0, "f")), []byte("abc\x01")), newProgress())
	require.ErrorIs(t, err, errChecksum)
	require.NoFileExists(t, to+"/f")
}

func onSync(t *testing.T, do func(*os.File) error) {
	oldFile, oldSystem := disk.Fsync, syncFileSystem
	t.Cleanup(func() { disk.Fsync, syncFileSystem = oldFile, oldSystem })
	disk.Fsync, syncFileSystem = do, do
}

func TestNoFileAppearsBeforeItIsSynced(t *testing.T) {
	for _, n := range []int{1, 2 * mostSyncedSingly} {
		want := tree{"d/": ""}
		for i := range n {
			want[fmt.Sprint("d/", i)] = strings.Repeat("x", i)
		}
		from, to := want.write(t, t.TempDir()), t.TempDir()
		onSync(t, func(*os.File) error { return syscall.ENOSPC })
		require.ErrorIs(t, run{}.do(t, to, from+"/d").receiver, syscall.ENOSPC)
		tree{}.requireIn(t, to+"/d")

		var syncedWhenComplete bool
		onSync(t, func(*os.File) error {
			names, err := os.ReadDir(to)
			syncedWhenComplete = len(names) == 1
			return err
		})
		require.Zero(t, run{}.succeeds(t, to, from+"/d").ResumedBytes, "what a failed sync has left may be only in the cache")
		want.requireIn(t, to)
		require.True(t, syncedWhenComplete)
	}
}

func TestPortableMove(t *testing.T) {
	dir := tree{"a": "a", "b": "b"}.write(t, t.TempDir())
	root := openDir(t, dir, false).root
	require.ErrorIs(t, moveWithin(root, "a", "b", false), fs.ErrExist)
	require.NoError(t, moveWithin(root, "a", "c", false))
	require.NoError(t, moveWithin(root, "c", "b", true))
	tree{"b": "a"}.requireIn(t, dir)
}

func TestTwoNamesOfOneFileAreRefused(t *testing.T) {
	for first, second := range map[string]string{"a": "A", "\u00e9": "e\u0301"} {
		from, to := tree{"d/" + first: "1", "d/" + second: "22"}.write(t, t.TempDir()), tree{"d/" + first: "old"}.write(t, t.TempDir())
		if os.Link(to+"/d/"+first, to+"/d/"+second) != nil { // which stands for a file system that ignores the difference
			t.Skip("the source cannot have both names here")
		}
		require.ErrorContains(t, run{overwrite: true}.do(t, to, from+"/d").receiver, "the same file as")
		tree{"d/": "", "d/" + first: "old", "d/" + second: "old"}.requireIn(t, to)
	}
}

func TestAFileInPlaceIsNotResumedThroughALink(t *testing.T) {
	data := noise(3 * blockSize)
	from, to := tree{"f": data}.write(t, t.TempDir()), t.TempDir()
	require.Error(t, cutAfter(2*blockSize).do(t, to, from+"/f").receiver)
	require.NoError(t, filepath.WalkDir(to+"/"+storeName, func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() && stat(t, path).Size() > blockSize {
			err = os.Link(path, to+"/f")
		}
		return err
	}))
	size := stat(t, to+"/f").Size()
	interrupted := cutAfter(3 * blockSize / 2)
	interrupted.overwrite = true
	require.Error(t, interrupted.do(t, to, from+"/f").receiver)
	require.Equal(t, size, stat(t, to+"/f").Size())
	run{overwrite: true}.succeeds(t, to, from+"/f")
	tree{"f": data}.requireIn(t, to)
}
