package decode

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// sourceToken matches a comment, a string, a word or any other character of Go, Python, C or JSON.
var sourceToken = regexp.MustCompile(`^(?s:\s+|/\*.*?\*/|(?://|#|` + "```" + `)[^\n]*|b?"(?:\\.|[^"\\\n])*"|b?'(?:\\.|[^'\\\n])*'|` + "`[^`]*`" + `|\w+|.)`)

// readLiterals reads the strings and the lists of numbers in source code, and passes over the rest.
func readLiterals(text string, j *joiner) error {
	l := literals{joiner: j}
	for at := 0; at < len(text); {
		token := sourceToken.FindString(text[at:])
		if err := l.readToken(token, text[at+len(token):]); err != nil {
			return fmt.Errorf("line %d: %w", 1+strings.Count(text[:at], "\n"), err)
		}
		at += len(token)
	}
	if l.inList && len(l.words) > 0 {
		return errors.New("the last list has no closing bracket")
	}
	return nil
}

type literals struct {
	*joiner
	inList bool
	words  []string // of the innermost list
}

func (l *literals) readToken(token, rest string) error {
	first := token[0]
	switch last := token[len(token)-1]; {
	case first == '#' || first == '/' || first == '+' || first == '\\' || strings.HasPrefix(token, "```") || strings.TrimSpace(token) == "":
		if strings.Count(token, "\n") > 1 {
			return l.end()
		}
		return nil // strings that are joined make one packet
	case token == `"` || token == "'":
		return errors.New("a string has no closing quote")
	case len(token) > 1 && (last == '"' || last == '\'' || last == '`'):
		return l.readString(token, rest)
	case first == '[' || first == '{':
		l.inList = true
		l.words = nil
	case first == ']' || first == '}':
		return l.endList()
	case l.inList && (first >= '0' && first <= '9' || isHexByte(token)):
		return l.addWord(token)
	case !l.inList && len(token) >= 2*minPacket:
		b, err := parseHex(token)
		return errors.Join(err, l.addLine(b))
	}
	return l.end()
}

func (l *literals) addWord(word string) error {
	if len(l.words) == maxRecord {
		return errLargePacket
	}
	l.words = append(l.words, word)
	return nil
}

func (l *literals) readString(token, rest string) error {
	quoted, isBytes := strings.CutPrefix(token, "b")
	body := quoted[1 : len(quoted)-1]
	var b []byte
	var err error
	switch {
	case strings.HasPrefix(rest, ":"): // the name of a member
		return nil
	case isBytes || strings.Contains(body, `\`):
		b, err = unescape(body)
	default:
		b, err = parseHex(body)
	}
	if err != nil {
		return err
	}
	if l.inList && len(b) == 1 {
		return l.addWord(fmt.Sprintf("%#x", b[0]))
	}
	return l.addLine(b)
}

func unescape(body string) ([]byte, error) {
	var b []byte
	for body != "" {
		if body[0] != '\\' {
			b = append(b, body[0])
			body = body[1:]
			continue
		}
		if body[1] == '\n' { // the string goes on in the next line
			body = body[2:]
			continue
		}
		quote := byte('"')
		if body[1] == '\'' {
			quote = '\''
		}
		r, multibyte, rest, err := strconv.UnquoteChar(body, quote)
		if err != nil {
			return nil, errors.New("a string has a bad escape")
		}
		if multibyte {
			b = append(b, string(r)...)
		} else {
			b = append(b, byte(r))
		}
		body = rest
	}
	return b, nil
}

func isHexByte(word string) bool {
	_, err := strconv.ParseUint(word, 16, 8)
	return err == nil && len(word) == 2
}

// endList takes a list of bytes as a packet. Its numbers are decimal unless they start with 0x,
// or one is hex that no decimal number looks like, as 00 and 4f are.
func (l *literals) endList() error {
	words := l.words
	l.words = nil
	l.inList = false
	if err := l.end(); err != nil || len(words) == 1 && len(words[0]) < minPacket { // the size of an array
		return err
	}
	allHex := len(words) == 1 || slices.ContainsFunc(words, func(w string) bool {
		return isHexByte(w) && (w[0] == '0' || strings.Trim(w, "0123456789") != "")
	})
	for _, w := range words {
		b, err := parseHex(w)
		if !allHex && !strings.HasPrefix(strings.ToLower(w), "0x") {
			var n uint64
			n, err = strconv.ParseUint(w, 10, 8)
			b = []byte{byte(n)}
		}
		if err != nil {
			return errors.New("a list has a number that is not a byte")
		}
		if err := l.add(b); err != nil {
			return err
		}
	}
	return l.end()
}
