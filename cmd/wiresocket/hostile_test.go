package main

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// escapes clears the screen, sets the title, returns the cursor and reverses the text.
const escapes = "\x1b[2J\x9b2J\u009b2J\x1b]0;x\a\rok\n\u202e"

func requireHarmless(t *testing.T, line string) {
	t.Helper()
	harmful := func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Cf) }
	require.True(t, utf8.ValidString(line) && !strings.ContainsFunc(strings.TrimSuffix(line, "\n"), harmful), "%q", line)
}

func TestAMisplacedKeyIsNotRepeated(t *testing.T) {
	raw := bytes.Repeat([]byte{0x07, 0xff}, 16)
	for _, key := range []string{base64.RawURLEncoding.EncodeToString(raw), base64.StdEncoding.EncodeToString(raw), hex.EncodeToString(raw)} {
		for _, line := range []string{"K", "pubkey K", "demo K", "ping K", "echo --listen K", "echo --rate=K", "echo --key K", "conformance --vectors K"} {
			j := command(t, strings.Fields(strings.ReplaceAll(line, "K", key))...)
			require.NotZero(t, j.status(), line)
			require.NotContains(t, j.stderr.String(), key[:20], line)
		}
	}
}

func TestACloseReasonCannotControlTheTerminal(t *testing.T) {
	for _, code := range []uint64{0, failureCode} {
		receiver := command(t, "receive", loopback, "-o", tempFile(t, ""))
		tr := newTransfer(dial(t, receiver.url(), wiresocket.DialConfig{}), "receiver", new(progress))
		require.NoError(t, tr.offer(t.Context(), time.Minute))
		tr.conn.Abort(wiresocket.Reason{Code: code, Text: escapes})
		receiver.fails(1, "[2J")
		requireHarmless(t, clientRecords.ReplaceAllString(receiver.stderr.String(), ""))
	}
}

// FuzzTransferMessages has a sender follow its offer with any events. Each is a
// byte for its channel and type, one for its length, and a payload.
func FuzzTransferMessages(f *testing.F) {
	const onControl = 0x80
	tally := "\x09\x00\x00\x00\x00\x00\x00\x00\x83\x92\x06\xe3"
	f.Add([]byte("\x03\x09123456789\x04\x0c" + tally))
	f.Add([]byte("\x03\x00\x04\x01x"))
	f.Add(append([]byte{onControl | eventFailed, byte(len(escapes))}, escapes...))
	f.Add([]byte{eventStored, 0})
	f.Fuzz(func(t *testing.T, script []byte) {
		path := tempFile(t, "old")
		receiver := command(t, "receive", loopback, "-o", path)
		tr := newTransfer(dial(t, receiver.url(), wiresocket.DialConfig{}), "receiver", new(progress))
		require.NoError(t, tr.offer(t.Context(), time.Minute))
		var data []byte
		ended, whole := false, false
		for rest := bytes.NewBuffer(script); rest.Len() >= 2; {
			head, ch := rest.Next(2), tr.data
			e := wiresocket.Event{Type: head[0] &^ onControl, Payload: rest.Next(int(head[1]))}
			switch {
			case head[0]&onControl != 0:
				ch = tr.control
			case ended:
			case e.Type == eventData:
				data = append(data, e.Payload...)
				tr.count(e.Payload)
			default:
				ended = true
				whole = e.Type == eventEnd && bytes.Equal(e.Payload, tr.tally())
			}
			_ = ch.Send(t.Context(), e) // the receiver may have given up
		}
		if ended {
			_, _ = tr.control.Recv(t.Context()) // its verdict
		}
		_ = tr.conn.Close()
		if receiver.status() == 0 {
			require.True(t, whole, "stored without a true tally")
			requireOnly(t, path, string(data))
			return
		}
		receiver.fails(1, "")
		requireHarmless(t, clientRecords.ReplaceAllString(receiver.stderr.String(), ""))
		requireOnly(t, path, "old")
	})
}

func FuzzUnits(f *testing.F) {
	for _, text := range []string{"0", "1.5 MB/s", "10MiB", "80mbps", "1e18", "NaN k", "0x1p4"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var r, again rate
		if r.Set(text) != nil {
			require.Zero(t, r)
			return
		}
		require.True(t, r >= 0 && r <= 1<<62, r)
		require.NoError(t, again.Set(r.String()))
		require.Equal(t, r, again)
	})
}

func FuzzPrintable(f *testing.F) {
	f.Add(escapes)
	f.Fuzz(func(t *testing.T, text string) { requireHarmless(t, printable(text)+"\n") })
}
