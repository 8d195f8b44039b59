package conformance

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/crypto"
	netcode "github.com/wiresocket-go/stack/protocols/netcode/core"
)

type netcodeSession struct {
	Key          crypto.Key    `vector:"private_key"`
	ProtocolID   uint64        `vector:"protocol_id"`
	Address      string        `vector:"server_address"`
	MaxClients   int           `vector:"max_clients"`
	ChallengeKey crypto.Key    `vector:"challenge_key"`
	ClientID     uint64        `vector:"client_id"`
	Lost         uint8         `vector:"lost_requests"`
	Token        []byte        `vector:"token"`
	Steps        []netcodeStep `vector:"steps"`
}

type netcodeStep struct {
	From   string             `vector:"from"`
	Type   netcode.PacketType `vector:"type"`
	Body   *[]byte            `vector:"body"`
	Packet []byte             `vector:"packet"`
}

// checkNetcodeSession plays each role against the other's recorded packets.
func checkNetcodeSession(c netcodeSession) error {
	addr, err := netip.ParseAddrPort(c.Address)
	if err != nil {
		return at("server_address", err)
	}
	if err := c.playClient(addr); err != nil {
		return fmt.Errorf("as the client: %w", err)
	}
	if err := c.playServer(addr); err != nil {
		return fmt.Errorf("as the server: %w", err)
	}
	return nil
}

func (c netcodeSession) playClient(server netip.AddrPort) error {
	client := netcode.NewClient(0, c.Token)
	if err := client.Err(); err != nil {
		return at("token", err)
	}
	p := netcodePlayer{core: client, peer: server, send: client.Send, leave: client.Close}
	p.receive = func(m *batchio.Message) ([]byte, error) {
		client.Receive(p.now, m)
		payload, _ := client.Recv(nil)
		return payload, nil
	}
	for range c.Lost {
		p.next()
	}
	err := p.play(c.Steps)
	_, maxClients := client.Slot()
	return cmp.Or(err, equal("max_clients", int(maxClients), c.MaxClients), equal("state", client.State(), netcode.StateDisconnected))
}

func (c netcodeSession) playServer(addr netip.AddrPort) error {
	// Zeros after the key start both sequences where the reference server does.
	random := bytes.NewReader(slices.Concat(c.ChallengeKey[:], make([]byte, 16)))
	server, err := netcode.NewServer(netcode.ServerConfig{
		Key: c.Key, ProtocolID: c.ProtocolID, Addresses: []netip.AddrPort{addr}, MaxClients: c.MaxClients, Rand: random,
	})
	if err != nil {
		return err
	}
	var last netcode.Event
	p := netcodePlayer{core: server, isServer: true, peer: netip.MustParseAddrPort("192.0.2.1:1"), leave: server.Close}
	p.send = func(payload []byte) error { return server.Send(last.Peer, payload) }
	p.receive = func(m *batchio.Message) ([]byte, error) {
		_ = server.Receive(p.now, time.Unix(0, 0), m) // it ignores all disconnects but the first
		if server.Unread() == 0 {
			return nil, nil
		}
		last, _ = server.Recv(nil)
		return last.Payload, equal("client_id", last.Peer.ID, c.ClientID)
	}
	return cmp.Or(p.play(c.Steps), equal("last event", last.Kind, netcode.Disconnected))
}

// A netcodePlayer is our side of a session, with its application and its clock.
type netcodePlayer struct {
	core     drive.Core
	isServer bool
	peer     netip.AddrPort
	receive  func(*batchio.Message) (payload []byte, err error)
	send     func(payload []byte) error
	leave    func()

	now   time.Duration
	batch batchio.Batch
	sent  [][]byte // packets that have been sent and not yet compared
	stray error
}

func (p *netcodePlayer) pull() {
	p.core.Pull(p.now, &p.batch)
	for _, m := range p.batch.Messages() {
		p.stray = cmp.Or(p.stray, equal("destination", m.Addr, p.peer))
		for datagram := range m.Datagrams() {
			p.sent = append(p.sent, slices.Clone(datagram))
		}
	}
	p.batch.Reset()
}

// next returns the next packet that we send, waiting one deadline for it if need be.
func (p *netcodePlayer) next() (packet []byte) {
	p.pull()
	if len(p.sent) == 0 && p.core.Deadline() != drive.Never {
		p.now = p.core.Deadline()
		p.pull()
	}
	if len(p.sent) > 0 {
		packet = p.sent[0]
		p.sent = p.sent[1:]
	}
	return packet
}

func (p *netcodePlayer) play(steps []netcodeStep) error {
	rest := steps
	err := eachStep(steps, func(step netcodeStep) error {
		rest = rest[1:]
		fromServer, err := isNetcodeServer("from", step.From)
		if err != nil {
			return err
		}
		if fromServer != p.isServer {
			return p.feed(step)
		}
		p.pull()
		if len(p.sent) == 0 {
			// A server sends a keep-alive just before a payload, so sending the payload causes both.
			cause := step
			if fromServer && step.Type == netcode.TypeKeepAlive && len(rest) > 0 && rest[0].From == step.From {
				cause = rest[0]
			}
			err = p.act(cause)
		}
		return cmp.Or(err, equalBytes("packet", p.next(), step.Packet))
	})
	p.pull()
	return cmp.Or(err, p.stray, equal("packets after the last step", len(p.sent), 0))
}

// act makes the call with which an application would cause the step.
func (p *netcodePlayer) act(step netcodeStep) error {
	switch {
	case step.Type == netcode.TypeDisconnect:
		p.leave()
	case step.Type == netcode.TypePayload && step.Body == nil:
		return missing("body")
	case step.Type == netcode.TypePayload:
		return at("body", p.send(*step.Body))
	}
	return nil
}

func (p *netcodePlayer) feed(step netcodeStep) error {
	p.pull()
	if len(p.sent) > 0 {
		return errors.New("sent a packet that the session does not have")
	}
	payload, err := p.receive(&batchio.Message{Data: slices.Clone(step.Packet), Addr: p.peer})
	var want []byte
	if step.Body != nil {
		want = *step.Body
	}
	return cmp.Or(err, equalBytes("body", payload, want))
}
