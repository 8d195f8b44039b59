package testserver

import (
	"context"
	"io"
	"net"
	"regexp"
)

const requestSize = len("please relay  for side \n") + 64 + 16

var request = regexp.MustCompile(`^please relay ([0-9a-f]{64}) for side ([0-9a-f]{16})\n$`)

type caller struct {
	conn    net.Conn
	side    string
	partner chan net.Conn
}

func (s *Server) serveRelay(conn net.Conn) {
	defer context.AfterFunc(s.ctx, func() { _ = conn.Close() })()
	defer func() { _ = conn.Close() }()
	line := make([]byte, requestSize)
	_, _ = io.ReadFull(conn, line) // a short one does not match
	fields := request.FindStringSubmatch(string(line))
	if fields == nil {
		_, _ = io.WriteString(conn, "bad handshake\n")
		return
	}
	token, c := fields[1], &caller{conn, fields[2], make(chan net.Conn, 1)}
	s.pair(token, c)

	// The first byte shows that a client has received "ok", or has written too early.
	first := make([]byte, 256)
	n, _ := conn.Read(first)
	s.mu.Lock()
	if s.waiting[token] == c {
		delete(s.waiting, token)
	}
	s.mu.Unlock()
	select {
	case partner := <-c.partner:
		_, _ = partner.Write(first[:n])
		_, _ = io.Copy(partner, conn)
		_ = partner.Close()
	default:
		_, _ = io.WriteString(conn, "impatient\n")
	}
}

func (s *Server) pair(token string, c *caller) {
	s.mu.Lock()
	defer s.mu.Unlock()
	other := s.waiting[token]
	if other == nil || other.side == c.side {
		s.waiting[token] = c
		return
	}
	delete(s.waiting, token)
	c.partner <- other.conn
	other.partner <- c.conn
	_, _ = io.WriteString(c.conn, "ok\n")
	_, _ = io.WriteString(other.conn, "ok\n")
}
