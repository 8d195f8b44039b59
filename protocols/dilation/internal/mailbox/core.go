// Package mailbox is the client of a Magic Wormhole mailbox server: a [Core]
// without I/O, and a [Client] that keeps it connected over WebSockets.
package mailbox

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
)

const (
	maxUnconfirmed = 1024
	maxRecent      = 4 // the most messages that a side sends before the other answers
	maxFormer      = 4
)

// Message is any command or answer.
type Message struct {
	Type      string `json:"type"`
	AppID     string `json:"appid,omitempty"`
	Side      string `json:"side,omitempty"`
	Nameplate string `json:"nameplate,omitempty"`
	Mailbox   string `json:"mailbox,omitempty"`
	Phase     string `json:"phase,omitempty"`
	Body      string `json:"body,omitempty"`
	Mood      string `json:"mood,omitempty"`
	Error     string `json:"error,omitempty"`
	Welcome   struct {
		Error string `json:"error,omitempty"`
	} `json:"welcome,omitzero"`
}

// PeerMessage is a message from the peer. It may come more than once, and in any order.
type PeerMessage struct {
	Side, Phase string
	Body        []byte
}

// Core is one side's use of one mailbox, over any number of connections.
type Core struct {
	AppID, Side string
	Nameplate   string // if empty, one is allocated

	mailbox             string
	former              []string // the nameplate's latest earlier mailboxes, kept until the peer's first message
	claiming, opened    bool     // on this connection
	releasing, released bool
	closed              bool
	pruned              bool // the nameplate was claimed anew, so others may have had it since
	unconfirmed, out    []Message
	recent              []Message // the latest messages that were added
}

// ValidNameplate reports whether s is a decimal number of sensible length.
func ValidNameplate(s string) bool {
	return s != "" && len(s) <= 40 && strings.Trim(s, "0123456789") == ""
}

// Connected starts over on a new connection.
func (c *Core) Connected() {
	c.claiming = false
	c.opened = false
	c.out = []Message{{Type: "bind", AppID: c.AppID, Side: c.Side}}
	switch {
	case c.Nameplate == "":
		c.send(Message{Type: "allocate"})
	case !c.releasing || c.mailbox == "":
		// The server prunes a nameplate whose mailbox nobody has had open for 11 minutes.
		c.claim()
	default:
		if !c.released {
			c.send(Message{Type: "release", Nameplate: c.Nameplate})
		}
		c.open()
	}
}

func (c *Core) claim() {
	c.claiming = true
	c.send(Message{Type: "claim", Nameplate: c.Nameplate})
}

// claimed opens the mailbox that the nameplate leads to now.
func (c *Core) claimed(mailbox string) {
	if c.mailbox != "" && c.mailbox != mailbox {
		c.former = append(c.former[max(len(c.former)+1-maxFormer, 0):], c.mailbox)
		c.pruned = true
	}
	c.claiming = false
	c.mailbox = mailbox
	c.open()
}

// ReturnTo goes back to a former mailbox, in which the peer has turned up, from the
// next connection on. It reports false if the peer has been heard elsewhere.
func (c *Core) ReturnTo(mailbox string) bool {
	if c.releasing {
		return false
	}
	c.mailbox = mailbox
	c.opened = false
	c.pruned = false
	c.release()
	return true
}

func (c *Core) send(m ...Message) { c.out = append(c.out, m...) }

func (c *Core) open() {
	c.opened = true
	c.send(Message{Type: "open", Mailbox: c.mailbox})
	// The server deletes a mailbox that nobody has open, with what the peer has not
	// fetched. Duplicates do no harm.
	for _, m := range c.recent {
		if !slices.Contains(c.unconfirmed, m) {
			c.send(m)
		}
	}
	c.send(c.unconfirmed...)
}

func (c *Core) release() {
	if !c.releasing && c.Nameplate != "" {
		c.releasing = true
		c.former = nil
		c.send(Message{Type: "release", Nameplate: c.Nameplate})
	}
}

// Add sends a message to the peer, on each connection until the server echoes it.
func (c *Core) Add(phase string, body []byte) error {
	if len(c.unconfirmed) == maxUnconfirmed || len(c.out) > 2*maxUnconfirmed {
		return errors.New("the server does not store our messages")
	}
	m := Message{Type: "add", Phase: phase, Body: hex.EncodeToString(body)}
	c.unconfirmed = append(c.unconfirmed, m)
	c.recent = append(c.recent[max(len(c.recent)+1-maxRecent, 0):], m)
	if c.opened {
		c.send(m)
	}
	return nil
}

// Close gives up the nameplate and the mailbox, and reports whether the server
// will confirm that.
func (c *Core) Close(mood string) bool {
	c.release()
	if c.opened {
		c.send(Message{Type: "close", Mailbox: c.mailbox, Mood: mood})
	}
	return c.opened
}

// Pull hands over the commands to send.
func (c *Core) Pull() []Message {
	out := c.out
	c.out = nil
	return out
}

// Receive takes a message from the server, and returns the peer's message in it, if any.
// It ignores what it cannot parse. An error is the server's refusal, and is final.
func (c *Core) Receive(text []byte) (*PeerMessage, error) {
	var m Message
	if json.Unmarshal(text, &m) != nil {
		return nil, nil
	}
	switch {
	case m.Type == "error" || m.Type == "welcome" && m.Welcome.Error != "":
		return nil, fmt.Errorf("it says %.200q", m.Error+m.Welcome.Error)
	case m.Type == "allocated" && c.Nameplate == "":
		if !ValidNameplate(m.Nameplate) {
			return nil, fmt.Errorf("it allocated the nameplate %.50q", m.Nameplate)
		}
		c.Nameplate = m.Nameplate
		c.claim()
	case m.Type == "claimed" && c.claiming && m.Mailbox != "":
		c.claimed(m.Mailbox)
	case m.Type == "released":
		c.released = c.releasing
	case m.Type == "closed":
		c.closed = true
	case m.Type == "message" && m.Side == c.Side:
		c.unconfirmed = slices.DeleteFunc(c.unconfirmed, func(u Message) bool { return u.Phase == m.Phase })
	case m.Type == "message" && c.opened:
		if body, err := hex.DecodeString(m.Body); err == nil {
			c.release()
			return &PeerMessage{m.Side, m.Phase, body}, nil
		}
	}
	return nil, nil
}
