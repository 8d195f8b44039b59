package decode

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

var (
	// dumpLine matches an offset, the colon that it may have, and the rest of the line.
	dumpLine = regexp.MustCompile(`^[\s>]*(?:0[xX])?([[:xdigit:]]{4,8})(:?)(?:\s+(.*?))?\s*$`)
	// dumpStart matches a line at offset 0. Without a colon, single bytes must follow, or it could be
	// plain hex. Seven digits cannot be.
	dumpStart = regexp.MustCompile(`^[\s>]*((0[xX])?0{4,8}(:\s+[[:xdigit:]]{2}|\s+[[:xdigit:]]{2}(\s|$))|0{7}\s)`)
)

func startsDump(line string) bool { return dumpStart.MatchString(line) }

// readDump reads lines that start with an offset, as xxd, hexdump -C, od, tcpdump and Wireshark
// write them. Offset 0 starts a packet. Other text, such as tcpdump's summaries, is passed over.
func readDump(text string, j *joiner) error {
	d := dump{joiner: j}
	n := 0
	for line := range strings.Lines(text) {
		n++
		if err := d.readLine(line); err != nil {
			return fmt.Errorf("line %d: %w", n, err)
		}
	}
	return nil
}

type dump struct {
	*joiner
	open     bool   // the packet is from a dump, and not plain hex between dumps
	previous []byte // the bytes of the latest line
	repeats  bool   // a "*" stands for more lines like that
}

func (d *dump) readLine(line string) error {
	if startsDump(line) {
		if err := d.end(); err != nil {
			return err
		}
		*d = dump{joiner: d.joiner, open: true}
	}
	match := dumpLine.FindStringSubmatch(line)
	switch {
	case strings.TrimSpace(line) == "*":
		d.repeats = true
		return nil
	case match == nil || !d.open:
		return d.readOtherLine(line)
	}
	offset, _ := strconv.ParseUint(match[1], 16, 32) // the pattern has checked it
	for d.repeats && len(d.previous) > 0 && uint64(len(d.packet)) < offset {
		if err := d.add(d.previous); err != nil {
			return err
		}
	}
	d.repeats = false
	if offset != uint64(len(d.packet)) {
		return fmt.Errorf("its offset is %#x, but %#x bytes come before it", offset, len(d.packet))
	}
	var err error
	d.previous, err = dumpBytes(match[3], match[2] != "")
	if err != nil {
		return err
	}
	return d.add(d.previous)
}

// readOtherLine takes plain hex that stands between dumps.
func (d *dump) readOtherLine(line string) error {
	b, _ := parseHex(line) // other text gives no bytes
	if d.open && len(b) < minPacket/2 {
		return nil
	}
	if d.open || len(b) == 0 {
		d.open = false
		if err := d.end(); err != nil {
			return err
		}
	}
	if len(d.packet) == 0 && len(b) < minPacket/2 { // a date or a number
		return nil
	}
	return d.addLine(b)
}

// dumpBytes reads what follows an offset, up to the column of characters. Two spaces come before
// that column where the offset has a colon. Elsewhere two may also part the halves of a line.
func dumpBytes(text string, colon bool) ([]byte, error) {
	const usualWidth = 16
	gap := "   "
	if colon {
		gap = "  "
	}
	text, _, _ = strings.Cut(text, gap)
	var b []byte
	for group := range strings.FieldsSeq(text) {
		more, err := parseHex(group)
		switch {
		case group[0] == '|' || group[0] == '>' || len(b) == usualWidth && (err != nil || len(group) == usualWidth):
			return b, nil
		case err != nil:
			return nil, err
		case !colon && len(more) > 1:
			return nil, errors.New("hexdump and od swap the bytes of such words; use hexdump -C or xxd")
		}
		b = append(b, more...)
	}
	return b, nil
}
