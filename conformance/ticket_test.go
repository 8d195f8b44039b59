package conformance

import (
	"crypto/ed25519"
	"encoding/binary"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func init() {
	expected["ticket/issue"] = "issuer ticket"
	expected["ticket/check"] = "code fields"
}

// This follows the format in docs/admission.md, and uses nothing of package ticket.
func TestTicketVectorsByAStraightLineDerivation(t *testing.T) {
	file, _, err := load(Vectors(), "ticket_issue.json")
	require.NoError(t, err)
	for _, o := range file.Cases {
		c, err := decode[struct {
			Seed   []byte `vector:"seed"`
			Client []byte `vector:"client"`
			Server []byte `vector:"server"`
			Expiry uint64 `vector:"expiry"`
			Data   []byte `vector:"data"`
			Ticket []byte `vector:"ticket"`
		}](o)
		require.NoError(t, err)
		key := ed25519.NewKeyFromSeed(c.Seed)
		b := []byte{1}
		b = append(b, key.Public().(ed25519.PublicKey)...)
		b = append(b, c.Client...)
		b = append(b, c.Server...)
		b = binary.BigEndian.AppendUint64(b, c.Expiry)
		b = append(b, c.Data...)
		b = append(b, ed25519.Sign(key, append([]byte("wiresocket ticket\x00"), b...))...)
		assert.Equal(t, c.Ticket, b, o["name"])
	}
}
