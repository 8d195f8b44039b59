package wiresocket

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"
	"unicode/utf16"
)

const maxKeyFileSize = 64 << 10

// ReadKeyFile reads a private key from the file at path, as [ReadKey] does.
func ReadKeyFile(path string) (PrivateKey, error) { return readFile(path, ReadKey) }

// ReadKey reads one private key, in any form that [ParsePrivateKey] does, from up
// to 64 KiB of UTF-8 or UTF-16 text. It takes any line ending, a byte order mark,
// blank lines, stray spaces, and comments from # to the end of a line. Errors begin
// with name and the line's number, and quote nothing of the text.
func ReadKey(r io.Reader, name string) (PrivateKey, error) {
	return readOneKey(r, name, ParsePrivateKey)
}

// ReadPresharedKeyFile reads a pre-shared key from the file at path, which is like any key file: see [ReadKey].
func ReadPresharedKeyFile(path string) (PresharedKey, error) {
	return readFile(path, func(r io.Reader, name string) (PresharedKey, error) { return readOneKey(r, name, ParsePresharedKey) })
}

func readOneKey[K interface{ IsZero() bool }](r io.Reader, name string, parse func(string) (K, error)) (K, error) {
	var key, none K
	err := eachKeyLine(r, name, maxKeyFileSize, func(text string) error {
		next, err := parse(text)
		if err == nil && !key.IsZero() {
			err = errors.New("a second key, where only one belongs")
		}
		key = next
		return err
	})
	if err != nil {
		return none, err
	}
	if key.IsZero() {
		return none, fmt.Errorf("%s: holds no key", name)
	}
	return key, nil
}

func readFile[T any](path string, read func(io.Reader, string) (T, error)) (T, error) {
	f, err := os.Open(path)
	if err != nil {
		var none T
		if _, notKey := ParsePrivateKey(path); notKey == nil {
			err = fmt.Errorf("want the name of a file, not the key itself: %w", errors.Unwrap(err))
		}
		return none, err
	}
	defer f.Close() //nolint:errcheck // only read
	return read(f, path)
}

// eachKeyLine calls use with what each line holds besides a comment and padding.
func eachKeyLine(r io.Reader, name string, limit int, use func(text string) error) error {
	raw, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if len(raw) > limit {
		return fmt.Errorf("%s: over the limit of %d KiB", name, limit>>10)
	}
	number := 0
	for line := range strings.SplitSeq(lineEndings.Replace(decodeText(raw)), "\n") {
		number++
		line, _, _ = strings.Cut(line, "#")
		line = strings.TrimFunc(line, isPadding)
		if line == "" {
			continue
		}
		if err := use(line); err != nil {
			if strings.ContainsFunc(line, isPadding) {
				err = fmt.Errorf("%w; a line holds one key, and a comment starts with #", err)
			}
			return fmt.Errorf("%s:%d: %w", name, number, err)
		}
	}
	return nil
}

// lineEndings knows Unicode's too, so that no comment swallows what shows as the next line.
var lineEndings = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\u0085", "\n", "\u2028", "\n", "\u2029", "\n")

// isPadding includes the invisible characters that come with pasting, and the byte
// order mark, which joining two files leaves in the middle.
func isPadding(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }

// decodeText tells UTF-16 by its byte order mark or, failing that, by the zero
// bytes that pad ASCII.
func decodeText(raw []byte) string {
	var zeros [2]int
	for i, b := range raw {
		if b == 0 {
			zeros[i%2]++
		}
	}
	var order binary.ByteOrder
	switch {
	case bytes.HasPrefix(raw, []byte{0xff, 0xfe}):
		order = binary.LittleEndian
	case bytes.HasPrefix(raw, []byte{0xfe, 0xff}), zeros[0] > len(raw)/4:
		order = binary.BigEndian
	case zeros[1] > len(raw)/4:
		order = binary.LittleEndian
	default:
		return string(raw)
	}
	units := make([]uint16, 0, len(raw)/2+2)
	for ; len(raw) >= 2; raw = raw[2:] {
		units = append(units, order.Uint16(raw))
	}
	if len(raw) > 0 {
		units = append(units, '\n', unicode.ReplacementChar) // half a character
	}
	return string(utf16.Decode(units))
}
