package files

import (
	"errors"
	"strings"
	"unicode/utf8"
)

// reservedPrefix starts the names that a receiver uses for itself at the top of its folder.
const reservedPrefix = ".wiresocket-"

var errReserved = errors.New("names that start with " + reservedPrefix + " are reserved for the receiver")

// isReserved ignores case, as some file systems do.
func isReserved(name string) bool {
	return strings.HasPrefix(strings.ToUpper(strings.ToLower(name)), strings.ToUpper(reservedPrefix))
}

// isWindowsName reports whether Windows stores a file under exactly this name. It would take
// others for a path, a device or a stream of another file, or would change them.
func isWindowsName(name string) bool {
	forbidden := func(r rune) bool { return r < ' ' || strings.ContainsRune(`\:*?"<>|`, r) }
	if !utf8.ValidString(name) || strings.ContainsFunc(name, forbidden) || strings.TrimRight(name, ". ") != name {
		return false
	}
	stem, _, _ := strings.Cut(strings.ToUpper(name), ".")
	stem = strings.TrimRight(stem, " ")
	switch stem {
	case "CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$":
		return false
	}
	if !strings.HasPrefix(stem, "COM") && !strings.HasPrefix(stem, "LPT") {
		return true
	}
	port := stem[len("COM"):]
	return utf8.RuneCountInString(port) != 1 || !strings.ContainsAny(port, "123456789¹²³")
}
