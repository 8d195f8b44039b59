//go:build !linux

package files

import (
	"errors"
	"os"
)

func canSyncFileSystem(*os.File) bool { return false }

func syncFileSystem(*os.File) error { return errors.ErrUnsupported }

func renameAt(*os.File, string, *os.File, string, bool) error { return errors.ErrUnsupported }
