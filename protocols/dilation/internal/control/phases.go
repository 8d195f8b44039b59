// Package control implements the messages that two sides exchange through their mailbox: the
// key exchange, versions, the choice of Leader, hints and generations ("Initiating
// Dilation"). It does no I/O, and its caller does the locking.
package control

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/wiresocket-go/stack/protocols/dilation/pake"
)

// The causes of a failure. Each is final.
var (
	ErrWrongCode    = errors.New("wrong code")
	ErrCannotDilate = errors.New("the peer speaks none of our versions of Dilation")
	ErrProtocol     = errors.New("the peer broke the protocol")
)

// maxAhead is how far a message may overtake others. A server reorders little.
const maxAhead = 32

// Driver carries out what a [Core] decides. It must not call back.
type Driver interface {
	// Post adds a message to the mailbox.
	Post(phase string, body []byte)
	// Start begins a generation: listen, and pass hints to [Core.SendHints].
	Start()
	// Dial adds an attempt to the current generation.
	Dial(Hint)
	// Stop drops the generation's listener, attempts and connection.
	Stop()
}

// Config is what a [Core] starts from.
type Config struct {
	Code, AppID string
	MailboxSide string
	Side        string   // decides who leads
	Versions    []string // best first
	Rand        io.Reader
}

// Core is one side of the conversation.
type Core struct {
	// Valid from the first call of Driver.Start.
	Key     pake.Key
	Version string
	Leader  bool

	cfg      Config
	driver   Driver
	state    state
	exchange *pake.Exchange
	held     map[string]peerMessage // messages that arrived early, by phase
	taken    int                    // how many of the peer's phases have been processed
	posted   int                    // how many of our phases have been sent
	dialled  map[Hint]bool          // the hints dialled in this generation
}

type peerMessage struct {
	side string
	body []byte
}

type pakeMessage struct {
	V1 string `json:"pake_v1"`
}

// phaseName lists the phases in their order.
func phaseName(i int) string {
	switch i {
	case 0:
		return "pake"
	case 1:
		return "version"
	}
	return "dilate-" + strconv.Itoa(i-2)
}

// New posts the first message.
func New(cfg Config, driver Driver) (*Core, error) {
	exchange, err := pake.Start(cfg.Code, cfg.AppID, cfg.Rand)
	if err != nil {
		return nil, err
	}
	driver.Post(phaseName(0), marshal(pakeMessage{hex.EncodeToString(exchange.Message())}))
	return &Core{cfg: cfg, driver: driver, exchange: exchange, held: map[string]peerMessage{}, posted: 1}, nil
}

// Confirmed reports whether the peer has shown that it has the same key.
func (c *Core) Confirmed() bool { return c.state > wantVersion }

// Receive takes a message of the peer's. The first of each phase counts, in its
// turn. Others are dropped, and so are the numbered phases of applications.
func (c *Core) Receive(side, phase string, body []byte) error {
	for i := range maxAhead {
		if _, seen := c.held[phase]; !seen && phase == phaseName(c.taken+i) {
			c.held[phase] = peerMessage{side, body}
		}
	}
	for {
		phase := phaseName(c.taken)
		next, ok := c.held[phase]
		if !ok {
			return nil
		}
		delete(c.held, phase)
		c.taken++
		if err := c.take(phase, next); err != nil {
			return err
		}
	}
}

func (c *Core) take(phase string, l peerMessage) error {
	if c.state == wantPake {
		return c.takePake(l.body)
	}
	plaintext, err := c.Key.Open(l.side, phase, l.body)
	switch {
	case err != nil && c.state == wantVersion:
		return ErrWrongCode
	case err != nil:
		return fmt.Errorf("%w: %s: %w", ErrProtocol, phase, err)
	case c.state == wantVersion:
		return c.takeVersion(plaintext)
	}
	return c.takeMessage(plaintext)
}

func (c *Core) takePake(body []byte) error {
	var m pakeMessage
	jsonErr := json.Unmarshal(body, &m)
	point, hexErr := hex.DecodeString(m.V1)
	key, err := c.exchange.Finish(point)
	if err := errors.Join(jsonErr, hexErr, err); err != nil {
		return fmt.Errorf("%w: %w", ErrProtocol, err)
	}
	c.Key = key
	c.state = wantVersion
	return c.post(marshal(struct {
		CanDilate   []string  `json:"can-dilate"`
		Abilities   []message `json:"dilation-abilities"`
		AppVersions struct{}  `json:"app_versions"`
	}{CanDilate: c.cfg.Versions, Abilities: []message{{Type: directType}, {Type: relayType}}}))
}

// post seals and sends our next phase.
func (c *Core) post(plaintext []byte) error {
	var nonce [24]byte
	if _, err := io.ReadFull(c.cfg.Rand, nonce[:]); err != nil {
		return err
	}
	phase := phaseName(c.posted)
	c.posted++
	c.driver.Post(phase, c.Key.Seal(c.cfg.MailboxSide, phase, nonce, plaintext))
	return nil
}

func marshal[T any](v T) []byte {
	text, _ := json.Marshal(v) // our types always encode
	return text
}
