package ticket_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
	"github.com/wiresocket-go/stack/wiresocket/ticket"
)

var (
	client = wiresocket.PublicKey{1}
	server = wiresocket.PublicKey{2}
	now    = time.Unix(1_800_000_000, 0).UTC()
	sample = ticket.Ticket{Client: client, Server: server, Expiry: now.Add(time.Minute), Data: []byte("ada")}
)

func keyOf(t testing.TB, digit string) wiresocket.PrivateKey {
	key, err := wiresocket.ParsePrivateKey(strings.Repeat(digit, 64))
	require.NoError(t, err)
	return key
}

func issuerOf(t testing.TB, digit string) ticket.Issuer {
	issuer, err := ticket.NewIssuer(keyOf(t, digit))
	require.NoError(t, err)
	return issuer
}

func issue(t testing.TB, issuer ticket.Issuer, content ticket.Ticket) []byte {
	encoded, err := issuer.Issue(content)
	require.NoError(t, err)
	return encoded
}

func TestEachTrustedIssuerIsAccepted(t *testing.T) {
	first, second := issuerOf(t, "1"), issuerOf(t, "2")
	for _, issuer := range []ticket.Issuer{first, second} {
		encoded := issue(t, issuer, sample)
		got, err := ticket.Issuers{first.Key(), second.Key()}.Check(encoded, client, server, now)
		require.NoError(t, err)
		clear(encoded)
		want := sample
		want.Issuer = issuer.Key()
		assert.Equal(t, want, got)
	}
}

func TestExpiryIsRoundedDownAndExclusive(t *testing.T) {
	issuer := issuerOf(t, "1")
	encoded := issue(t, issuer, ticket.Ticket{Client: client, Server: server, Expiry: now.Add(999 * time.Millisecond)})
	_, err := ticket.Issuers{issuer.Key()}.Check(encoded, client, server, now.Add(-1))
	require.NoError(t, err)
	_, err = ticket.Issuers{issuer.Key()}.Check(encoded, client, server, now)
	require.ErrorIs(t, err, ticket.ErrExpired)
}

func TestAnyChangedBitOrLengthFails(t *testing.T) {
	issuer := issuerOf(t, "1")
	encoded := issue(t, issuer, sample)
	check := func(b []byte) error {
		got, err := ticket.Issuers{issuer.Key()}.Check(b, client, server, now)
		assert.Zero(t, got)
		return err
	}
	// The causes that come after the signature's check must not be reached.
	causes := []error{ticket.ErrVersion, ticket.ErrMalformed, ticket.ErrIssuer, ticket.ErrSignature}
	for bit := range 8 * len(encoded) {
		changed := bytes.Clone(encoded)
		changed[bit/8] ^= 1 << (bit % 8)
		require.Contains(t, causes, check(changed), "bit %d", bit)
	}
	for size := range encoded {
		require.Error(t, check(encoded[:size]))
	}
	require.ErrorIs(t, check(append(encoded, 0)), ticket.ErrSignature)
}

func TestIssueRefusesWhatCannotWork(t *testing.T) {
	for want, spoil := range map[string]func(*ticket.Ticket){
		"Client is not set":  func(c *ticket.Ticket) { c.Client = wiresocket.PublicKey{} },
		"Server is not set":  func(c *ticket.Ticket) { c.Server = wiresocket.PublicKey{} },
		"Expiry must be set": func(c *ticket.Ticket) { c.Expiry = time.Time{} },
		"1970 to 9999":       func(c *ticket.Ticket) { c.Expiry = time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC) },
		"limit of 3927":      func(c *ticket.Ticket) { c.Data = make([]byte, ticket.MaxDataSize+1) },
	} {
		content := sample
		spoil(&content)
		_, err := issuerOf(t, "1").Issue(content)
		assert.ErrorContains(t, err, want)
	}
	none, err := ticket.NewIssuer(wiresocket.PrivateKey{})
	require.ErrorContains(t, err, "no key")
	assert.Zero(t, none.Key())
	_, err = none.Issue(sample)
	assert.ErrorContains(t, err, "no key")
}

func TestKeysOfLowOrderAreNeverTrusted(t *testing.T) {
	for _, text := range []string{
		strings.Repeat("00", 32),
		strings.Repeat("00", 31) + "80",
		"01" + strings.Repeat("00", 31),
		"ec" + strings.Repeat("ff", 30) + "7f",
		"ed" + strings.Repeat("ff", 30) + "7f",
		"ee" + strings.Repeat("ff", 30) + "7f",
		"26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05",
		"c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a",
	} {
		_, err := ticket.ParseIssuerKey(text)
		assert.ErrorContains(t, err, "low order", text)
	}
	encoded := issue(t, issuerOf(t, "1"), sample)
	clear(encoded[1:33])
	_, err := ticket.Issuers{{}}.Check(encoded, client, server, now)
	assert.ErrorIs(t, err, ticket.ErrIssuer)
}

// The key pair is that of RFC 8032 §7.1, test 1.
func TestIssuerFromAKeyFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "issuer.key")
	text := "# matchmaker\r\n9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60\r\n"
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	secret, err := wiresocket.ReadKeyFile(path)
	require.NoError(t, err)
	issuer, err := ticket.NewIssuer(secret)
	require.NoError(t, err)
	want, err := ticket.ParseIssuerKey("d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a")
	require.NoError(t, err)
	assert.Equal(t, want, issuer.Key())
}

func TestIssuersAsJSON(t *testing.T) {
	want := ticket.Issuers{issuerOf(t, "1").Key(), issuerOf(t, "2").Key()}
	text, err := json.Marshal(want)
	require.NoError(t, err)
	var got ticket.Issuers
	require.NoError(t, json.Unmarshal(text, &got))
	assert.Equal(t, want, got)
	assert.ErrorContains(t, json.Unmarshal([]byte(`["short"]`), &got), "issuer key: invalid public key")
}

// What prints alike with two secrets shows nothing of either.
func TestIssuerHidesItsSecret(t *testing.T) {
	show := func(issuer ticket.Issuer) string {
		var out bytes.Buffer
		for _, value := range []any{issuer, &issuer, struct{ Exported ticket.Issuer }{issuer}, struct{ unexported ticket.Issuer }{issuer}} {
			for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
				fmt.Fprintf(&out, verb, value)
			}
			var record slog.Record
			record.Add("issuer", value)
			require.NoError(t, slog.NewTextHandler(&out, nil).Handle(t.Context(), record))
			require.NoError(t, slog.NewJSONHandler(&out, nil).Handle(t.Context(), record))
		}
		return out.String()
	}
	assert.Equal(t, show(issuerOf(t, "1")), show(issuerOf(t, "2")))
}

// Ed25519 is deterministic, so whatever passes must be exactly what Issue makes of its fields.
func FuzzCheck(f *testing.F) {
	issuer := issuerOf(f, "1")
	f.Add(issue(f, issuer, sample))
	f.Add(issue(f, issuerOf(f, "2"), sample))
	f.Add([]byte{1})
	f.Fuzz(func(t *testing.T, encoded []byte) {
		got, err := ticket.Issuers{issuer.Key()}.Check(encoded, client, server, now)
		if err != nil {
			require.IsType(t, ticket.ErrMalformed, err)
			require.Zero(t, got)
			return
		}
		require.Equal(t, encoded, issue(t, issuer, got))
	})
}
