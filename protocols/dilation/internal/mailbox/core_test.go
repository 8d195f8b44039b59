package mailbox

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func commands(c *Core) string {
	var names []string
	for _, m := range c.Pull() {
		names = append(names, strings.TrimSpace(m.Type+" "+m.Phase))
	}
	return strings.Join(names, ", ")
}

var session = []string{
	`{"type":"welcome","welcome":{"motd":"hello"}}`,
	`{"type":"allocated","nameplate":"7"}`,
	`{"type":"claimed","mailbox":"box"}`,
	`{"type":"message","side":"ours","phase":"pake","body":"00"}`,
	`{"type":"message","side":"theirs","phase":"pake","body":"01"}`,
	`{"type":"released"}`,
}

func TestANewConnectionRepeatsWhatIsUnconfirmedOrRecent(t *testing.T) {
	for heard, want := range []string{
		"bind, allocate",
		"bind, claim",
		"bind, claim, open, add pake, add version, add 0, add 1, add 2, add 3",
		"bind, claim, open, add 3, add version, add 0, add 1, add 2",
		"bind, release, open, add 3, add version, add 0, add 1, add 2",
		"bind, open, add 3, add version, add 0, add 1, add 2",
	} {
		c := &Core{Side: "ours"}
		c.Connected()
		for _, phase := range []string{"pake", "version", "0", "1", "2", "3"} {
			require.NoError(t, c.Add(phase, nil))
		}
		for _, text := range session[:heard+1] {
			_, err := c.Receive([]byte(text))
			require.NoError(t, err)
			if strings.Contains(text, `"ours"`) { // echo the last with the first
				_, err = c.Receive([]byte(strings.Replace(text, "pake", "3", 1)))
				require.NoError(t, err)
			}
		}
		c.Connected()
		if heard >= 2 {
			_, err := c.Receive([]byte(session[2])) // it counts only as the answer to a claim
			require.NoError(t, err)
		}
		assert.Equal(t, want, commands(c), "after %s", session[heard])
	}
}

func TestAnErrorInTheWelcomeStops(t *testing.T) {
	_, err := new(Core).Receive([]byte(`{"type":"welcome","welcome":{"error":"go away"}}`))
	assert.ErrorContains(t, err, "go away")
}

func TestUnconfirmedMessagesAreBounded(t *testing.T) {
	var c Core
	for range maxUnconfirmed {
		require.NoError(t, c.Add("phase", nil))
	}
	assert.Error(t, c.Add("phase", nil))
}

func FuzzReceive(f *testing.F) {
	f.Add(strings.Join(session, "\n"))
	f.Fuzz(func(t *testing.T, lines string) {
		c := &Core{Side: "ours"}
		c.Connected()
		for text := range strings.Lines(lines) {
			peerMessage, err := c.Receive([]byte(text))
			if err != nil {
				break
			}
			require.True(t, peerMessage == nil || c.opened && peerMessage.Side != c.Side)
		}
		seen := map[string]bool{}
		for _, m := range c.Pull() {
			require.False(t, seen[m.Type], "a server allows one %s on a connection", m.Type)
			seen[m.Type] = true
		}
	})
}
