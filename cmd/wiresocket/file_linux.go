package main

import (
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// pathOf returns a path that leads to f, or "" if it knows none.
func pathOf(f *os.File) string {
	raw, err := f.SyscallConn() // Fd would make a pipe block
	if err != nil {
		return ""
	}
	var path string
	_ = raw.Control(func(fd uintptr) { // any failure leaves the path empty
		path, _ = os.Readlink(fmt.Sprintf("/proc/self/fd/%d", fd))
	})
	if !sameFile(f, path) {
		return ""
	}
	return path
}

// isVirtual reports whether a regular file is generated as it is read, as in /proc and /sys,
// so that its size and times mean nothing. Neither such a file nor its file system has any
// blocks. tmpfs and ramfs may report no blocks either, but hold real files.
func isVirtual(f *os.File, info fs.FileInfo) bool {
	if stat, ok := info.Sys().(*syscall.Stat_t); !ok || stat.Blocks != 0 {
		return false
	}
	var system unix.Statfs_t
	if err := unix.Fstatfs(int(f.Fd()), &system); err != nil {
		return false
	}
	kind := uint32(system.Type)
	return system.Blocks == 0 && kind != unix.TMPFS_MAGIC && kind != unix.RAMFS_MAGIC
}
