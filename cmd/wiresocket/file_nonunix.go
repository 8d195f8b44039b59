//go:build !unix

package main

import (
	"os"
	"time"
)

// changeTime returns the modification time, because this system has no change time.
func changeTime(f *os.File) (time.Time, error) {
	info, err := f.Stat()
	if err != nil {
		return time.Time{}, err
	}
	return info.ModTime(), nil
}

// syncFolder does nothing, since a folder cannot be synced here.
func syncFolder(string) error { return nil }
