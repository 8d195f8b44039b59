package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// Error names a file as the user did, where the system would name a temporary one.
func Error(verb, name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot %s %s: %w", verb, name, WithoutPath(err))
}

// WithoutPath returns the cause of an error that names a path.
func WithoutPath(err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		return path.Err
	}
	if link, ok := errors.AsType[*os.LinkError](err); ok {
		return link.Err
	}
	return err
}
