package control

import (
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/protocols/dilation/pake"
)

const (
	version   = `{"can-dilate":["1"],"unknown":7}`
	weLead    = `{"type":"please","side":"1111111111111111"}`
	weFollow  = `{"type":"please","side":"9999999999999999","use-version":"1"}`
	someHints = `{"type":"connection-hints","hints":[
		{"type":"relay-v1","hints":[{"type":"direct-tcp-v1","hostname":"relay.test","port":3}]},
		{"type":"direct-tcp-v1","hostname":"127.0.0.1","port":2},
		{"type":"direct-tcp-v1","priority":0.5,"hostname":"::1","port":1},
		{"type":"tor-tcp-v1","hostname":"tor.test","port":4},
		{"type":"direct-tcp-v1","hostname":"127.0.0.1","port":"5"},
		{"type":"direct-tcp-v1","hostname":"127.0.0.1","port":65536}, 7]}`
)

// peer plays the other side, and is a Driver that writes down what it is told.
type peer struct {
	*Core
	told    []string
	dialled int // in this generation
	next    int
}

func (p *peer) Post(phase string, body []byte) {
	if p.Core != nil {
		text, _ := p.Key.Open(p.cfg.MailboxSide, phase, body)
		p.told = append(p.told, phase+" "+string(text))
	}
}
func (p *peer) Start() {
	p.told = append(p.told, "start")
	p.dialled = 0
}
func (p *peer) Stop() { p.told = append(p.told, "stop") }
func (p *peer) Dial(h Hint) {
	p.told = append(p.told, fmt.Sprint("dial ", h))
	p.dialled++
}

func newPeer(t testing.TB) *peer {
	p := &peer{next: 1}
	var err error
	p.Core, err = New(Config{
		Code: "4-a", AppID: "app", MailboxSide: "ours", Side: "5555555555555555",
		Versions: []string{"ged", "1"}, Rand: rand.NewChaCha8([32]byte{1}),
	}, p)
	require.NoError(t, err)
	return p
}

func pakeBody(t testing.TB) []byte {
	e, err := pake.Start("4-a", "app", rand.NewChaCha8([32]byte{2}))
	require.NoError(t, err)
	return marshal(pakeMessage{hex.EncodeToString(e.Message())})
}

// after returns a peer that has said these things.
func after(t testing.TB, texts ...string) *peer {
	p := newPeer(t)
	require.NoError(t, p.Receive("theirs", "pake", pakeBody(t)))
	for _, text := range texts {
		require.NoError(t, p.say(text))
	}
	return p
}

func (p *peer) sayAs(phase, text string) error {
	return p.Receive("theirs", phase, p.Key.Seal("theirs", phase, [24]byte{}, []byte(text)))
}

func (p *peer) say(text string) error {
	p.next++
	return p.sayAs(phaseName(p.next-1), text)
}

func TestTheLeadersConversation(t *testing.T) {
	p := after(t, version, someHints, weLead, `{"type":"unknown"}`, someHints, someHints)
	require.NoError(t, p.SendHints([]Hint{{"[::1]:1", false}, {"relay.test:3", true}}))
	p.Selected()
	require.NoError(t, p.Lost())
	require.NoError(t, errors.Join(p.say(someHints), p.say(`{"type":"reconnecting"}`)))
	assert.Equal(t, []string{
		`version {"can-dilate":["ged","1"],"dilation-abilities":[{"type":"direct-tcp-v1"},{"type":"relay-v1"}],"app_versions":{}}`,
		`dilate-0 {"type":"please","side":"5555555555555555","use-version":"1"}`,
		"start", "dial {[::1]:1 false}", "dial {127.0.0.1:2 false}", "dial {relay.test:3 true}",
		`dilate-1 {"type":"connection-hints","hints":[{"type":"direct-tcp-v1","priority":0,"hostname":"::1","port":1},` +
			`{"type":"relay-v1","priority":0,"hints":[{"type":"direct-tcp-v1","priority":0,"hostname":"relay.test","port":3}]}]}`,
		"stop", `dilate-2 {"type":"reconnect"}`, "start",
	}, p.told)
}

func TestTheFollowerWaitsToBeAsked(t *testing.T) {
	p := after(t, version, weFollow)
	p.Selected()
	p.told = nil
	require.NoError(t, p.say(`{"type":"reconnect"}`))
	require.NoError(t, p.Lost())
	assert.Equal(t, []string{"stop", `dilate-1 {"type":"reconnecting"}`, "start", "stop"}, p.told)
}

func TestPhasesAreTakenOnceAndInOrder(t *testing.T) {
	p := after(t)
	for _, m := range [][2]string{
		{"dilate-1", someHints}, {"dilate-1", "junk"}, {"0", "junk"}, {"dilate-999", "junk"},
		{"dilate-0", weLead}, {"version", version}, {"dilate-0", "junk"},
	} {
		require.NoError(t, p.sayAs(m[0], m[1]))
	}
	assert.Equal(t, 3, p.dialled)
	assert.Empty(t, p.held)
}

func TestMessagesOutOfTurnAreFatal(t *testing.T) {
	for _, text := range []string{weLead, `{"type":"reconnect"}`, `{"type":"reconnecting"}`, "junk"} {
		assert.ErrorIs(t, after(t, version, weLead).say(text), ErrProtocol, text)
	}
}

func TestManyAddressesLeaveRoomForTheRelay(t *testing.T) {
	hints := []Hint{{"relay.test:1", true}}
	for port := range 100 {
		hints = append(hints, Hint{Addr: fmt.Sprint("127.0.0.1:", 1+port)})
	}
	p := after(t, version, weLead, string(marshal(message{Type: "connection-hints", Hints: encodeHints(hints)})))
	assert.Equal(t, maxDirect+1, p.dialled)
	assert.Contains(t, p.told, "dial {relay.test:1 true}")
}

func FuzzPakeBody(f *testing.F) {
	f.Add(pakeBody(f))
	f.Fuzz(func(t *testing.T, body []byte) {
		p := newPeer(t)
		if err := p.Receive("theirs", "pake", body); err != nil {
			require.ErrorIs(t, err, ErrProtocol)
			require.Empty(t, p.told)
		}
	})
}

func FuzzConversation(f *testing.F) {
	f.Add(version + "|" + weLead + "|" + someHints)
	f.Add(version + "|" + weFollow + `|{"type":"reconnect"}|` + someHints)
	f.Fuzz(func(t *testing.T, texts string) {
		p := after(t)
		for text := range strings.SplitSeq(texts, "|") {
			if err := p.say(text); err != nil {
				require.True(t, errors.Is(err, ErrProtocol) || errors.Is(err, ErrCannotDilate), err)
				return
			}
			require.LessOrEqual(t, p.dialled, maxHints)
		}
	})
}
