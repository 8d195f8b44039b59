package testserver

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"
)

// lifetime is how long a mailbox and its nameplate last while nobody has it open.
const lifetime = 11 * time.Minute

// Command is a message from a client, or to one.
type Command map[string]string

type mailbox struct {
	id       string
	released map[string]bool // by side, for all that have claimed it
	messages []Command
	used     time.Time // when it was last claimed or open
}

type client struct {
	ws      *websocket.Conn
	out     chan Command
	side    string
	used    map[string]bool // the commands that a connection may give only once
	mailbox *mailbox
}

// Seen returns a field of each command of one type that has come so far.
func (s *Server) Seen(kind, field string) (values []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.commands {
		if c["type"] == kind {
			values = append(values, c[field])
		}
	}
	return values
}

// HangUpOn drops the next command of a type, and the connection that brings it.
func (s *Server) HangUpOn(kind string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.swallow = kind
}

// Ignore leaves all commands of a type unanswered.
func (s *Server) Ignore(kind string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ignored = kind
}

// Lose keeps new messages from a side, as if it were away, until [Server.Expire].
func (s *Server) Lose(side string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.deaf = side
}

// Expire forgets all stored messages.
func (s *Server) Expire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.deaf = ""
	for _, box := range s.mailboxes {
		box.messages = nil
	}
}

// Refuse turns away all clients from their next connection on.
func (s *Server) Refuse(reason string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.refusal = reason
}

// Clients returns the number of connections that are bound.
func (s *Server) Clients() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.clients)
}

// prune deletes each mailbox that has outlived its lifetime, and its nameplate.
func (s *Server) prune() {
	for c := range s.clients {
		if c.mailbox != nil {
			c.mailbox.used = time.Now()
		}
	}
	old := func(_ string, box *mailbox) bool { return time.Since(box.used) > lifetime }
	maps.DeleteFunc(s.nameplates, old)
	maps.DeleteFunc(s.mailboxes, old)
}

func (s *Server) serveMailbox(w http.ResponseWriter, r *http.Request) {
	ws, err := websocket.Accept(w, r, nil)
	if err != nil {
		return
	}
	ctx, cancel := context.WithCancel(s.ctx)
	c := &client{ws: ws, out: make(chan Command, 4096), used: map[string]bool{}}
	defer func() {
		cancel()
		_ = ws.CloseNow()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.prune()
		delete(s.clients, c)
	}()
	go c.write(ctx)
	for {
		var m Command
		if wsjson.Read(ctx, ws, &m) != nil || !s.take(c, m) {
			return
		}
	}
}

func (c *client) write(ctx context.Context) {
	err := c.ws.Write(ctx, websocket.MessageText, []byte(`{"type":"welcome","welcome":{}}`))
	for err == nil {
		select {
		case m := <-c.out:
			err = wsjson.Write(ctx, c.ws, m)
		case <-ctx.Done():
			return
		}
	}
}

func (s *Server) take(c *client, m Command) (stay bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if m["type"] == s.ignored {
		return true
	}
	if m["type"] == s.swallow {
		s.swallow = ""
		return false
	}
	s.prune()
	s.commands = append(s.commands, m)
	c.out <- Command{"type": "ack"}
	if refusal := s.obey(c, m); refusal != "" {
		c.out <- Command{"type": "error", "error": refusal}
	}
	return true
}

func (s *Server) obey(c *client, m Command) (refusal string) {
	kind := m["type"]
	if c.used[kind] || (kind == "bind") != (c.side == "") {
		return kind + " is out of turn"
	}
	c.used[kind] = kind != "add"
	switch kind {
	case "bind":
		c.side = m["side"]
		s.clients[c] = true
		return s.refusal
	case "allocate":
		n := 1
		for s.nameplates[strconv.Itoa(n)] != nil {
			n++
		}
		s.nameplate(strconv.Itoa(n))
		c.out <- Command{"type": "allocated", "nameplate": strconv.Itoa(n)}
	case "claim":
		box := s.nameplate(m["nameplate"])
		if released, known := box.released[c.side]; released {
			return "reclaimed"
		} else if !known && len(box.released) == 2 {
			return "crowded"
		}
		box.released[c.side] = false
		box.used = time.Now()
		c.out <- Command{"type": "claimed", "mailbox": box.id}
	case "release":
		if box := s.nameplates[m["nameplate"]]; box != nil {
			if _, known := box.released[c.side]; known {
				box.released[c.side] = true
			}
		}
		c.out <- Command{"type": "released"}
	case "open":
		c.mailbox = s.mailbox(m["mailbox"])
		for _, stored := range slices.Backward(c.mailbox.messages) { // no order is promised
			c.out <- stored
		}
	case "add":
		if c.mailbox == nil {
			return "no mailbox is open"
		}
		stored := Command{"type": "message", "side": c.side, "phase": m["phase"], "body": m["body"]}
		c.mailbox.messages = append(c.mailbox.messages, stored)
		for other := range s.clients {
			if other.mailbox == c.mailbox && other.side != s.deaf {
				other.out <- stored
			}
		}
	case "close":
		c.mailbox = nil
		c.out <- Command{"type": "closed"}
	default:
		return "unknown type"
	}
	return ""
}

func (s *Server) nameplate(name string) *mailbox {
	if s.nameplates[name] == nil {
		s.boxes++
		s.nameplates[name] = s.mailbox(fmt.Sprint("box", s.boxes))
	}
	return s.nameplates[name]
}

// mailbox makes a mailbox that does not exist, as the real server does.
func (s *Server) mailbox(id string) *mailbox {
	if s.mailboxes[id] == nil {
		s.mailboxes[id] = &mailbox{id: id, released: map[string]bool{}, used: time.Now()}
	}
	return s.mailboxes[id]
}
