package files

import (
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

// lock keeps other receivers out of a folder, until unlock or the end of the process.
// It holds a file that cannot be opened twice, and that the system removes when it is closed.
func lock(folder *os.File) (unlock func(), err error) {
	const name = reservedPrefix + "lock"
	path, err := windows.UTF16PtrFromString(filepath.Join(folder.Name(), name))
	if err != nil {
		return nil, err
	}
	const flags = windows.FILE_FLAG_DELETE_ON_CLOSE | windows.FILE_FLAG_OPEN_REPARSE_POINT
	handle, err := windows.CreateFile(path, windows.GENERIC_WRITE, 0, nil, windows.OPEN_ALWAYS, flags, 0)
	if errors.Is(err, windows.ERROR_SHARING_VIOLATION) {
		return nil, errLocked
	} else if err != nil {
		return nil, writeError(name, err)
	}
	return func() { _ = windows.CloseHandle(handle) }, nil
}
