//go:build !linux

package files

import (
	"errors"
	"os"
	"time"
)

func canSyncFileSystem(*os.File) bool { return false }

var syncFileSystem = func(*os.File) error { return errors.ErrUnsupported }

var onOtherFileSystem = func(*os.Root, string) bool { return false }

func renameAt(*os.File, string, *os.File, string, bool) error { return errors.ErrUnsupported }

func setTimeOf(*os.File, time.Time) error { return errors.ErrUnsupported }
