package conformance

import (
	"cmp"
	"encoding/hex"
	"errors"
	"time"

	"github.com/wiresocket-go/stack/wiresocket"
	"github.com/wiresocket-go/stack/wiresocket/ticket"
)

var ticketKinds = map[string]check{
	"issue": kind(checkTicketIssue),
	"check": kind(checkTicketCheck),
}

func checkTicketIssue(c struct {
	Seed   [32]byte             `vector:"seed"`
	Client wiresocket.PublicKey `vector:"client"`
	Server wiresocket.PublicKey `vector:"server"`
	Expiry int64                `vector:"expiry"`
	Data   []byte               `vector:"data"`
	Issuer ticket.IssuerKey     `vector:"issuer"`
	Ticket []byte               `vector:"ticket"`
}) error {
	secret, err := wiresocket.ParsePrivateKey(hex.EncodeToString(c.Seed[:]))
	if err != nil {
		return at("seed", err)
	}
	issuer, err := ticket.NewIssuer(secret)
	if err != nil {
		return at("seed", err)
	}
	encoded, err := issuer.Issue(ticket.Ticket{Client: c.Client, Server: c.Server, Expiry: time.Unix(c.Expiry, 0), Data: c.Data})
	return cmp.Or(equal("issuer", issuer.Key(), c.Issuer), at("ticket", err), equalBytes("ticket", encoded, c.Ticket))
}

func checkTicketCheck(c struct {
	Trusted ticket.Issuers       `vector:"trusted"`
	Ticket  []byte               `vector:"ticket"`
	Client  wiresocket.PublicKey `vector:"client"`
	Server  wiresocket.PublicKey `vector:"server"`
	Now     int64                `vector:"now"`
	Code    uint64               `vector:"code"`
	Fields  *struct {
		Issuer ticket.IssuerKey `vector:"issuer"`
		Expiry int64            `vector:"expiry"`
		Data   []byte           `vector:"data"`
	} `vector:"fields"`
}) error {
	got, err := c.Trusted.Check(c.Ticket, c.Client, c.Server, time.Unix(c.Now, 0))
	if cause, failed := errors.AsType[ticket.Error](err); failed || c.Code != 0 {
		return equal("code", uint64(cause), c.Code)
	}
	if c.Fields == nil {
		return missing("fields")
	}
	return cmp.Or(err, at("fields", cmp.Or(
		equal("issuer", got.Issuer, c.Fields.Issuer),
		equal("expiry", got.Expiry.Unix(), c.Fields.Expiry),
		equalBytes("data", got.Data, c.Fields.Data),
	)))
}
