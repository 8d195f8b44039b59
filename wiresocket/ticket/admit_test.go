package ticket_test

import (
	"context"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
	"github.com/wiresocket-go/stack/wiresocket/ticket"
)

// A fixture is a server that has one old key and trusts one issuer, and a client's endpoint.
type fixture struct {
	issuer    ticket.Issuer
	oldKey    wiresocket.PublicKey
	clientKey wiresocket.PrivateKey
	ln        *wiresocket.Listener
	dialer    *wiresocket.Endpoint
}

func newFixture(t *testing.T) fixture {
	network := simnet.New(1)
	endpoint := func(addr string) *wiresocket.Endpoint {
		socket, err := network.Listen(netip.MustParseAddrPort(addr))
		require.NoError(t, err)
		e := wiresocket.NewEndpoint(socket)
		t.Cleanup(func() { assert.NoError(t, e.Close()) })
		return e
	}
	issuer, old := issuerOf(t, "1"), keyOf(t, "3")
	ln, err := endpoint("192.0.2.1:9000").Listen(wiresocket.ServerConfig{
		OldKeys: []wiresocket.PrivateKey{old},
		Admit:   ticket.Issuers{issuer.Key()}.Admit,
	})
	require.NoError(t, err)
	dialer := endpoint("192.0.2.2:9000")
	network.Connect(dialer.LocalAddr(), ln.Addr(), simnet.Link{Delay: 10 * time.Millisecond})
	return fixture{issuer: issuer, oldKey: old.Public(), clientKey: keyOf(t, "4"), ln: ln, dialer: dialer}
}

func (f fixture) validTicket() ticket.Ticket {
	return ticket.Ticket{Client: f.clientKey.Public(), Server: f.ln.PublicKey(), Expiry: time.Now().Add(time.Minute)}
}

func TestTheLargestTicketAdmitsUnderEitherServerKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		for _, dialled := range []wiresocket.PublicKey{f.ln.PublicKey(), f.oldKey} {
			content := f.validTicket()
			content.Server = dialled
			content.Data = []byte(strings.Repeat("x", ticket.MaxDataSize))
			hello := issue(t, f.issuer, content)
			require.Len(t, hello, wiresocket.MaxHelloSize)
			url := strings.Replace(f.ln.URL(), f.ln.PublicKey().String(), dialled.String(), 1)
			_, err := f.dialer.Dial(t.Context(), url, wiresocket.DialConfig{Key: f.clientKey, Hello: hello})
			require.NoError(t, err)
			conn, err := f.ln.Accept(t.Context())
			require.NoError(t, err)
			assert.Equal(t, content.Data, conn.Value().(ticket.Ticket).Data)
		}
	})
}

func TestDialLearnsEachCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		valid := issue(t, f.issuer, f.validTicket())
		expiry := f.validTicket().Expiry
		texts := map[string]bool{}
		for want, hello := range map[ticket.Error][]byte{
			ticket.ErrMissing:     nil,
			ticket.ErrVersion:     []byte("password"),
			ticket.ErrMalformed:   valid[:100],
			ticket.ErrIssuer:      issue(t, issuerOf(t, "2"), f.validTicket()),
			ticket.ErrSignature:   append(valid, 0),
			ticket.ErrWrongClient: issue(t, f.issuer, ticket.Ticket{Client: client, Server: f.ln.PublicKey(), Expiry: expiry}),
			ticket.ErrWrongServer: issue(t, f.issuer, ticket.Ticket{Client: f.clientKey.Public(), Server: f.oldKey, Expiry: expiry}),
			ticket.ErrExpired:     issue(t, f.issuer, ticket.Ticket{Client: f.clientKey.Public(), Server: f.ln.PublicKey(), Expiry: time.Now()}),
		} {
			_, err := f.dialer.Dial(t.Context(), f.ln.URL(), wiresocket.DialConfig{Key: f.clientKey, Hello: hello})
			var refused *wiresocket.RefusedError
			require.ErrorAs(t, err, &refused)
			assert.Equal(t, want, ticket.Error(refused.Code))
			assert.Equal(t, want.Error(), refused.Text)
			texts[refused.Text] = true
		}
		assert.Len(t, texts, 8)
	})
}

func TestATicketIsNotOneTimeAndItsConnectionsOutliveIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		hello := issue(t, f.issuer, f.validTicket())
		cfg := wiresocket.DialConfig{Key: f.clientKey, GetHello: func(context.Context) ([]byte, error) { return hello, nil }}
		var conns []*wiresocket.Conn
		for range 2 {
			conn, err := f.dialer.Dial(t.Context(), f.ln.URL(), cfg)
			require.NoError(t, err)
			conns = append(conns, conn)
		}
		time.Sleep(10 * time.Minute) // past the expiry and several rekeys
		for _, conn := range conns {
			require.NoError(t, conn.Channel(0).TrySend(wiresocket.Event{Payload: []byte("still here")}))
			accepted, err := f.ln.Accept(t.Context())
			require.NoError(t, err)
			time.Sleep(time.Second)
			e, err := accepted.TryRecv(nil)
			require.NoError(t, err)
			assert.Equal(t, "still here", string(e.Payload))
		}
		_, err := f.dialer.Dial(t.Context(), f.ln.URL(), cfg)
		assert.ErrorContains(t, err, ticket.ErrExpired.Error())
	})
}
