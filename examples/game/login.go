package main

import (
	"context"
	"time"

	"github.com/wiresocket-go/stack/wiresocket"
	"github.com/wiresocket-go/stack/wiresocket/ticket"
)

const ticketLifetime = time.Minute

// A matchmaker gives each player a colour, in a ticket. A real one is a web service that
// knows the player's account. It never talks to the server, which has only its public key.
type matchmaker struct {
	issuer ticket.Issuer
	issued int
}

func newMatchmaker() (*matchmaker, error) {
	secret, err := wiresocket.GenerateKey()
	if err != nil {
		return nil, err
	}
	issuer, err := ticket.NewIssuer(secret)
	return &matchmaker{issuer: issuer}, err
}

func (m *matchmaker) issue(client, server wiresocket.PublicKey) ([]byte, error) {
	colour := byte(1 + m.issued%255)
	m.issued++
	return m.issuer.Issue(ticket.Ticket{Client: client, Server: server, Expiry: time.Now().Add(ticketLifetime), Data: []byte{colour}})
}

// login is the client's part: it makes a key, and asks the matchmaker for a ticket for that key.
func login(m *matchmaker, server wiresocket.PublicKey) (wiresocket.DialConfig, error) {
	key, err := wiresocket.GenerateKey()
	if err != nil {
		return wiresocket.DialConfig{}, err
	}
	hello, err := m.issue(key.Public(), server)
	return wiresocket.DialConfig{Key: key, Hello: hello}, err
}

// serverConfig is the server's part. Only a client with a valid ticket reaches the inbox,
// and its connection's Value is its colour, so the game has no state for one that is yet to log in.
func serverConfig(trusted ticket.Issuers) wiresocket.ServerConfig {
	return wiresocket.ServerConfig{
		MaxEventSize: 64 << 10,
		Admit: func(ctx context.Context, r wiresocket.Request) (any, error) {
			value, err := trusted.Admit(ctx, r)
			if err != nil {
				return nil, err
			}
			data := value.(ticket.Ticket).Data
			if len(data) != 1 {
				return nil, &wiresocket.RefusedError{Text: "the ticket holds no colour"}
			}
			return data[0], nil
		},
	}
}
