package files

import (
	"errors"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// canSyncFileSystem reports whether syncFileSystem works on f's file system. That of FUSE may not reach its server.
func canSyncFileSystem(f *os.File) bool {
	var system unix.Statfs_t
	return unix.Fstatfs(int(f.Fd()), &system) == nil && uint32(system.Type) != unix.FUSE_SUPER_MAGIC
}

// syncFileSystem puts everything on f's file system on the disk. It is a variable so that tests can observe it and make it fail.
var syncFileSystem = func(f *os.File) error { return unix.Syncfs(int(f.Fd())) }

// onOtherFileSystem reports whether a folder in root is known to be on another file system than root.
// It is a variable so that tests need not mount one.
var onOtherFileSystem = func(root *os.Root, folder string) bool {
	top, err := root.Lstat(".")
	if err != nil {
		return false
	}
	info, err := root.Lstat(folder)
	return err == nil && info.Sys().(*syscall.Stat_t).Dev != top.Sys().(*syscall.Stat_t).Dev
}

// renameAt renames between two open folders. Unless replace is set, it fails if the new name is taken.
func renameAt(from *os.File, oldName string, to *os.File, newName string, replace bool) error {
	var flags uint
	if !replace {
		flags = unix.RENAME_NOREPLACE
	}
	err := unix.Renameat2(int(from.Fd()), oldName, int(to.Fd()), newName, flags)
	if errors.Is(err, unix.EINVAL) { // the file system does not know the flag
		return errors.ErrUnsupported
	}
	return err
}

// setTimeOf sets the time of modification of an open file, which saves looking up its name.
// This is futimens(3), which package unix lacks.
func setTimeOf(f *os.File, modified time.Time) error {
	spec, err := unix.TimeToTimespec(modified)
	if err != nil {
		return err
	}
	times := [2]unix.Timespec{{Nsec: unix.UTIME_OMIT}, spec}
	if _, _, errno := unix.Syscall6(unix.SYS_UTIMENSAT, f.Fd(), 0, uintptr(unsafe.Pointer(&times)), 0, 0, 0); errno != 0 {
		return errno
	}
	return nil
}
