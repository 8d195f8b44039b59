package crypto

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/curve25519"
)

// The keys of RFC 7748 §6.1.
const (
	alicePrivate = "77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a"
	alicePublic  = "8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a"
	bobPublic    = "de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f"
	sharedSecret = "4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742"
)

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(text)
	require.NoError(t, err)
	return b
}

func alice(t testing.TB) PrivateKey {
	t.Helper()
	key, err := ParsePrivateKey(alicePrivate)
	require.NoError(t, err)
	return key
}

func TestDH(t *testing.T) {
	key := alice(t)
	assert.Equal(t, PublicKey(unhex(t, alicePublic)), key.Public())
	shared, err := key.DH(PublicKey(unhex(t, bobPublic)))
	require.NoError(t, err)
	assert.Equal(t, unhex(t, sharedSecret), shared[:])
}

func TestGenerateKeyReadsExactly32Bytes(t *testing.T) {
	source := bytes.NewReader(append(unhex(t, alicePrivate), 1, 2, 3))
	key, err := GenerateKey(source)
	require.NoError(t, err)
	assert.Equal(t, alice(t).Reveal(), key.Reveal())
	assert.Equal(t, 3, source.Len())

	key, err = GenerateKey(source)
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	assert.True(t, key.IsZero())
}

func TestGenerateKeyDefaultsToSystemRandomness(t *testing.T) {
	a, err := GenerateKey(nil)
	require.NoError(t, err)
	b, err := GenerateKey(nil)
	require.NoError(t, err)
	assert.NotEqual(t, a.Public(), b.Public())
}

func TestZeroPrivateKey(t *testing.T) {
	var key PrivateKey
	assert.True(t, key.IsZero())
	assert.Zero(t, key.Public())
	assert.Empty(t, key.Reveal())
	_, err := key.DH(PublicKey{9})
	assert.Error(t, err)
}

// encodings returns every byte string that X25519 reads as the canonical key k.
func encodings(k PublicKey) []PublicKey {
	all := []PublicKey{k}
	if k[0] < 19 && k == (PublicKey{k[0]}) {
		plusPrime := fieldPrime
		plusPrime[0] += k[0]
		all = append(all, plusPrime)
	}
	for _, e := range all {
		e[31] |= 0x80
		all = append(all, e)
	}
	return all
}

func TestEveryEncodingAgreesWithX25519(t *testing.T) {
	key, scalar := alice(t), unhex(t, alicePrivate)
	points := append(lowOrder[2:len(lowOrder):len(lowOrder)], key.Public())
	for u := range byte(20) {
		points = append(points, PublicKey{u})
	}
	refused := 0
	for _, point := range points {
		for _, e := range encodings(point) {
			assert.Equal(t, point, e.Canonical())
			want, wantErr := curve25519.X25519(scalar, e[:])
			assert.Equal(t, wantErr != nil, e.IsLowOrder(), "%x", e[:])
			got, err := key.DH(e)
			if wantErr != nil {
				assert.ErrorIs(t, err, ErrLowOrder)
				refused++
				continue
			}
			assert.Equal(t, want, got[:])
		}
	}
	assert.Equal(t, 14, refused)
}

func textForms(raw []byte) []string {
	return []string{
		hex.EncodeToString(raw),
		strings.ToUpper(hex.EncodeToString(raw)),
		base64.StdEncoding.EncodeToString(raw),
		base64.RawStdEncoding.EncodeToString(raw),
		base64.URLEncoding.EncodeToString(raw),
		base64.RawURLEncoding.EncodeToString(raw),
	}
}

func TestParseAcceptsEveryForm(t *testing.T) {
	raw := bytes.Repeat([]byte{0xfb, 0xff}, 16) // uses both letters that differ between the alphabets
	want := base64.RawURLEncoding.EncodeToString(raw)
	for _, form := range textForms(raw) {
		for _, text := range []string{form, " \t" + form + "\r\n"} {
			var public PublicKey
			require.NoError(t, public.UnmarshalText([]byte(text)))
			assert.Equal(t, want, public.String())
			var private PrivateKey
			require.NoError(t, private.UnmarshalText([]byte(text)))
			assert.Equal(t, want, private.Reveal())
		}
	}
}

func TestParseErrorsNameTheCauseAndQuoteNothing(t *testing.T) {
	a := strings.Repeat("A", 40)
	for text, want := range map[string]string{
		"":                     "it is empty",
		alicePrivate[1:]:       "its length is 63, want 43 or 44 characters of base64 or 64 of hex",
		alicePrivate[1:] + "z": "it has the length of a hex key, but not only hex digits",
		alicePrivate[1:] + "é": "it has the length of a hex key, but not only hex digits",
		"+-" + a + "A":         "it has the length of a base64 key, but is not the base64 of 32 bytes",
		a + "AAAA":             "it has the length of a base64 key, but is not the base64 of 32 bytes",
		a + "AA==":             "it has the length of a base64 key, but is not the base64 of 32 bytes",
		a + "AAB":              "it has the length of a base64 key, but is not the base64 of 32 bytes",
		a[:20] + "\n" + a[:22]: "it has the length of a base64 key, but is not the base64 of 32 bytes",
	} {
		public, private := PublicKey{1}, alice(t)
		assert.EqualError(t, public.UnmarshalText([]byte(text)), "invalid public key: "+want)
		assert.EqualError(t, private.UnmarshalText([]byte(text)), "invalid private key: "+want)
		assert.Equal(t, PublicKey{1}, public)
		assert.Equal(t, alice(t).Public(), private.Public())
	}
}

func TestPublicKeyInJSON(t *testing.T) {
	text, err := json.Marshal(PublicKey(unhex(t, alicePublic)))
	require.NoError(t, err)
	assert.Equal(t, `"hSDwCYkwp1R0i33ctD73Wg2_Og0mOBr066SpjqqbTmo"`, string(text))
}

func TestPrivateKeyNeverShows(t *testing.T) {
	key, raw := alice(t), unhex(t, alicePrivate)
	type open struct{ Key PrivateKey }
	type closed struct {
		key     PrivateKey
		pointer *PrivateKey
		boxed   any
		list    []PrivateKey
	}
	nested := closed{key, &key, key, []PrivateKey{key}}

	var out bytes.Buffer
	secrets := append(textForms(raw), string(raw))
	for _, value := range []any{key, &key, open{key}, nested, &nested} {
		for _, verb := range "vTtbcdoOqxXUeEfFgGspw" {
			for _, flag := range []string{"", "+", "#", " "} {
				fmt.Fprintf(&out, "%"+flag+string(verb)+"\n", value)
			}
		}
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "key", value)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "key", value)
		require.NoError(t, json.NewEncoder(&out).Encode(value))
	}
	for _, format := range []string{"%v", "%#v", "%o", "%b", "% x", "%q"} {
		listed := fmt.Sprintf(format, raw)
		secrets = append(secrets, listed[10:len(listed)-10])
	}
	for _, secret := range secrets {
		assert.NotContains(t, out.String(), secret)
	}
	assert.Equal(t, "{PrivateKey(hidden)} PrivateKey(none)", fmt.Sprint(open{key}, PrivateKey{}))
}

func FuzzParseKey(f *testing.F) {
	for _, text := range textForms(unhex(f, alicePrivate)) {
		f.Add(text)
		f.Add(text[1:])
	}
	f.Fuzz(func(t *testing.T, text string) {
		public, err := ParsePublicKey(text)
		private, privateErr := ParsePrivateKey(text)
		require.Equal(t, err == nil, privateErr == nil)
		if err != nil {
			return
		}
		assert.Equal(t, public.String(), private.Reveal())
		text = strings.TrimSpace(text)
		if len(text) == hexLen {
			text = strings.ToLower(text)
		}
		assert.Contains(t, textForms(public[:]), text)
	})
}

func BenchmarkDH(b *testing.B) {
	key, peer := alice(b), PublicKey(unhex(b, bobPublic))
	for b.Loop() {
		if _, err := key.DH(peer); err != nil {
			b.Fatal(err)
		}
	}
}
