package control

import (
	"encoding/json"
	"fmt"
	"slices"
)

// These limit the dialling that a peer can cause in one generation.
const (
	maxHints  = 32
	maxDirect = 24 // so that a host with many addresses still has its relay tried
)

type state uint8

const (
	wantPake state = iota
	wantVersion
	wantPlease
	connecting
	connected
	lost // the Leader waits for "reconnecting", the Follower for "reconnect"
)

type message struct {
	Type       string            `json:"type"`
	Side       string            `json:"side,omitempty"`
	UseVersion string            `json:"use-version,omitempty"`
	Hints      []json.RawMessage `json:"hints,omitzero"`
}

// takeVersion follows "Capability discovery".
func (c *Core) takeVersion(text []byte) error {
	c.state = wantPlease
	var peer struct {
		CanDilate []string `json:"can-dilate"`
	}
	if err := json.Unmarshal(text, &peer); err != nil {
		return fmt.Errorf("%w: version: %w", ErrProtocol, err)
	}
	for _, v := range c.cfg.Versions {
		if slices.Contains(peer.CanDilate, v) {
			c.Version = v
			return c.post(marshal(message{Type: "please", Side: c.cfg.Side, UseVersion: v}))
		}
	}
	return fmt.Errorf("%w: it offers %.100s", ErrCannotDilate, fmt.Sprintf("%q", peer.CanDilate))
}

func (c *Core) takeMessage(text []byte) error {
	var m message
	err := json.Unmarshal(text, &m)
	switch {
	case m.Type == "connection-hints":
		c.dial(parseHints(m.Hints))
	case m.Type == "please" && c.state == wantPlease && err == nil:
		return c.takePlease(m)
	case m.Type == "reconnect" && c.state > wantPlease && !c.Leader:
		c.driver.Stop()
		if err := c.post(marshal(message{Type: "reconnecting"})); err != nil {
			return err
		}
		c.start()
	case m.Type == "reconnecting" && c.state == lost && c.Leader:
		c.start()
	case m.Type == "please", m.Type == "reconnect", m.Type == "reconnecting", m.Type == "":
		return fmt.Errorf("%w: unexpected message %.100q", ErrProtocol, text)
	}
	return nil
}

// takePlease follows "Leaders and Followers".
func (c *Core) takePlease(m message) error {
	if m.Side == "" || m.Side == c.cfg.Side {
		return fmt.Errorf("%w: its side is %q", ErrProtocol, m.Side)
	}
	c.Leader = c.cfg.Side > m.Side
	if !c.Leader && m.UseVersion != "" {
		if !slices.Contains(c.cfg.Versions, m.UseVersion) {
			return fmt.Errorf("%w: it chose %.100q", ErrCannotDilate, m.UseVersion)
		}
		c.Version = m.UseVersion
	}
	c.start()
	return nil
}

func (c *Core) start() {
	c.state = connecting
	c.dialled = map[Hint]bool{}
	c.driver.Start()
}

func (c *Core) dial(hints []Hint) {
	for _, h := range hints {
		room := len(c.dialled) < maxDirect || h.Relay && len(c.dialled) < maxHints
		if c.state == connecting && room && !c.dialled[h] {
			c.dialled[h] = true
			c.driver.Dial(h)
		}
	}
}

// SendHints tells the peer how to reach us in this generation.
func (c *Core) SendHints(hints []Hint) error {
	return c.post(marshal(message{Type: "connection-hints", Hints: encodeHints(hints)}))
}

// Selected notes that the generation has its connection.
func (c *Core) Selected() { c.state = connected }

// Lost ends the generation. Only the Leader asks for another.
func (c *Core) Lost() error {
	c.state = lost
	c.driver.Stop()
	if c.Leader {
		return c.post(marshal(message{Type: "reconnect"}))
	}
	return nil
}
