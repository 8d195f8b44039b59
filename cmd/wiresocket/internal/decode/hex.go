package decode

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode"
)

// maxHexText bounds hex text, which is read whole to tell its form.
const maxHexText = 16 << 20

var (
	errLargePacket = fmt.Errorf("a packet has over %d KiB; put a blank line between packets", maxRecord>>10)

	comment   = regexp.MustCompile("(#|//|/\\*|^\\s*```).*")
	invisible = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "", "\u200b", "", "\u00a0", " ")
)

// readHex calls emit with the bytes of each packet that r holds as text.
func readHex(r io.Reader, emit func([]byte) error) error {
	b, err := io.ReadAll(io.LimitReader(asUTF8(r), maxHexText+1))
	if err != nil {
		return err
	}
	text := invisible.Replace(string(b))
	switch {
	case strings.ContainsRune(text, 0):
		return errors.New("it is not a pcap, a pcapng or hex text; for a packet's raw bytes, pipe them through xxd")
	case len(b) > maxHexText:
		return fmt.Errorf("it is no capture, and hex text may have at most %d MiB", maxHexText>>20)
	}
	read := readPlain
	for line := range strings.Lines(text) {
		if startsDump(line) {
			read = readDump
			break
		}
		if strings.ContainsAny(line, "\"'`[{") && strings.ContainsAny(comment.ReplaceAllString(line, ""), "\"'`[{") {
			read = readLiterals
		}
	}
	j := &joiner{emit: emit}
	if err := read(text, j); err != nil {
		return err
	}
	if err := j.end(); err != nil {
		return err
	}
	if j.packets == 0 {
		return errors.New("it holds no packet: it is not a pcap, a pcapng or hex text")
	}
	return nil
}

// readPlain reads lines of nothing but hex and comments.
func readPlain(text string, j *joiner) error {
	n := 0
	for line := range strings.Lines(text) {
		n++
		b, err := parseHex(comment.ReplaceAllString(line, ""))
		switch {
		case err != nil:
			return errors.Join(j.end(), fmt.Errorf("line %d: %w", n, err))
		case strings.TrimSpace(line) == "":
			err = j.end()
		default:
			err = j.addLine(b)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// parseHex reads groups of hex digits, with any of the usual prefixes and separators.
// An error does not quote the text, which may be a key in the wrong place.
func parseHex(text string) ([]byte, error) {
	var b []byte
	text = strings.ReplaceAll(strings.ToLower(text), `\x`, " 0x")
	for group := range strings.FieldsFuncSeq(text, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`,:;-\`, r) }) {
		digits, prefixed := strings.CutPrefix(group, "0x")
		if prefixed && len(digits) == 1 {
			digits = "0" + digits
		}
		var err error
		b, err = hex.AppendDecode(b, []byte(digits))
		if errors.Is(err, hex.ErrLength) {
			return nil, errors.New("a group of hex digits has an odd length")
		}
		if err != nil {
			return nil, errors.New("it is not hex; start a line of other text with #")
		}
	}
	return b, nil
}

// A joiner tells a packet that is wrapped over lines from packets that have a line each.
type joiner struct {
	emit        func([]byte) error
	packets     int
	packet      []byte
	first, last int // the sizes of its first and latest lines
}

func (j *joiner) addLine(line []byte) error {
	if len(line) == 0 {
		return nil
	}
	if len(j.packet) > 0 && j.startsPacket(line) {
		if err := j.end(); err != nil {
			return err
		}
	}
	if len(j.packet) == 0 {
		j.first = len(line)
	}
	j.last = len(line)
	return j.add(line)
}

func (j *joiner) startsPacket(line []byte) bool {
	// Wrapped lines have one length, but for the last. Short ones may be laid out by field.
	uneven := j.first >= minPacket && (j.last < j.first || len(line) > j.last)
	if !uneven && (len(line) < minPacket/2 || !startsLikePacket(line) && guessLayers(line) == nil) {
		return false
	}
	// The line may yet be the payload that earlier headers announce.
	g := guessHeaders(j.packet)
	return g == nil || len(g.payload.data)+len(line) > g.payload.size
}

func (j *joiner) add(b []byte) error {
	if len(j.packet)+len(b) > maxRecord {
		return errLargePacket
	}
	j.packet = append(j.packet, b...)
	return nil
}

// end ends the packet, if one has begun.
func (j *joiner) end() error {
	if len(j.packet) == 0 {
		return nil
	}
	packet := j.packet
	j.packet = nil
	j.packets++
	return j.emit(packet)
}
