package conformance

import (
	"cmp"
	"errors"
	"net/netip"

	"github.com/wiresocket-go/stack/crypto"
	netcode "github.com/wiresocket-go/stack/protocols/netcode/core"
)

var netcodeKinds = map[string]check{
	"private_token":      kind(checkNetcodePrivateToken),
	"connect_token":      kind(checkNetcodeToken),
	"connect_token_read": kind(checkNetcodeTokenRead),
	"challenge_token":    kind(checkNetcodeChallenge),
	"request":            checkNetcodeRequest,
	"packet":             kind(checkNetcodePacket),
	"packet_read":        checkNetcodePacketRead,
	"replay":             kind(checkNetcodeReplay),
	"session":            kind(checkNetcodeSession),
}

// netcodeGrant is what a server learns from a request, but for the user data.
type netcodeGrant struct {
	ClientID       uint64     `vector:"client_id"`
	Timeout        int32      `vector:"timeout_seconds"`
	Addresses      []string   `vector:"addresses"`
	ClientToServer crypto.Key `vector:"client_to_server_key"`
	ServerToClient crypto.Key `vector:"server_to_client_key"`
}

func (g netcodeGrant) terms(field string, addresses []string) (netcode.Terms, error) {
	terms := netcode.Terms{TimeoutSeconds: g.Timeout, ClientToServer: g.ClientToServer, ServerToClient: g.ServerToClient}
	for i, text := range addresses {
		addr, err := netip.ParseAddrPort(text)
		if err != nil {
			return terms, at(field, atIndex(i, err))
		}
		terms.Addresses = append(terms.Addresses, addr)
	}
	return terms, nil
}

func (g netcodeGrant) matches(got netcode.Terms, field string, addresses []string) error {
	want, err := g.terms(field, addresses)
	return cmp.Or(err,
		equal("timeout_seconds", got.TimeoutSeconds, want.TimeoutSeconds),
		equalLists(field, got.Addresses, want.Addresses, equal),
		equalBytes("client_to_server_key", got.ClientToServer[:], want.ClientToServer[:]),
		equalBytes("server_to_client_key", got.ServerToClient[:], want.ServerToClient[:]))
}

func (g netcodeGrant) matchesPrivate(got *netcode.PrivateToken) error {
	return cmp.Or(equal("client_id", got.ClientID, g.ClientID), g.matches(got.Terms, "addresses", g.Addresses))
}

type netcodeTokenFields struct {
	Grant      netcodeGrant
	Key        crypto.Key                 `vector:"private_key"`
	ProtocolID uint64                     `vector:"protocol_id"`
	Expires    uint64                     `vector:"expire_timestamp"`
	Nonce      [crypto.XNonceSize]byte    `vector:"nonce"`
	UserData   [netcode.UserDataSize]byte `vector:"user_data"`
}

func (f netcodeTokenFields) seal() (*netcode.Token, error) {
	terms, err := f.Grant.terms("addresses", f.Grant.Addresses)
	if err != nil {
		return nil, err
	}
	token := &netcode.Token{ProtocolID: f.ProtocolID, Expires: f.Expires, Nonce: f.Nonce}
	return token, token.Seal(f.Key, &netcode.PrivateToken{ClientID: f.Grant.ClientID, Terms: terms, UserData: f.UserData})
}

// areIn checks that a server finds these fields in the token's request.
func (f netcodeTokenFields) areIn(token *netcode.Token) error {
	private, err := netcode.OpenRequest(token.AppendRequest(nil), f.Key, f.ProtocolID, f.Expires-1)
	if err != nil {
		return err
	}
	return cmp.Or(f.Grant.matchesPrivate(private), equalBytes("user_data", private.UserData[:], f.UserData[:]))
}

func checkNetcodePrivateToken(c struct {
	Fields    netcodeTokenFields
	Plaintext []byte `vector:"plaintext"`
	Sealed    []byte `vector:"sealed"`
}) error {
	token, err := c.Fields.seal()
	if err != nil {
		return err
	}
	// A request's associated data lies between its first byte and the nonce.
	plaintext, err := crypto.OpenX(nil, c.Fields.Key, token.Nonce, token.Private[:], token.AppendRequest(nil)[1:30])
	return cmp.Or(err, equalBytes("plaintext", plaintext, c.Plaintext), equalBytes("sealed", token.Private[:], c.Sealed), c.Fields.areIn(token))
}

func checkNetcodeToken(c struct {
	Fields  netcodeTokenFields
	Created uint64   `vector:"create_timestamp"`
	Public  []string `vector:"public_addresses"`
	Token   []byte   `vector:"token"`
}) error {
	token, err := c.Fields.seal()
	if err != nil {
		return err
	}
	token.Created = c.Created
	token.Terms, err = c.Fields.Grant.terms("public_addresses", c.Public)
	if err != nil {
		return err
	}
	written, writeErr := token.MarshalBinary()
	read, err := netcode.ParseToken(c.Token)
	if err := cmp.Or(writeErr, equalBytes("token", written, c.Token), at("token", err)); err != nil {
		return err
	}
	return cmp.Or(
		equal("create_timestamp", read.Created, c.Created),
		c.Fields.Grant.matches(read.Terms, "public_addresses", c.Public),
		c.Fields.areIn(read))
}

func checkNetcodeTokenRead(c struct {
	Token  []byte `vector:"token"`
	Accept bool   `vector:"accept"`
}) error {
	return verdict("accept", netcode.NewClient(0, c.Token).Err(), c.Accept)
}

func checkNetcodeChallenge(c struct {
	Key      crypto.Key                 `vector:"key"`
	Sequence uint64                     `vector:"sequence"`
	ClientID uint64                     `vector:"client_id"`
	UserData [netcode.UserDataSize]byte `vector:"user_data"`
	Sealed   []byte                     `vector:"sealed"`
}) error {
	key := crypto.NewAEAD(crypto.ChaCha20Poly1305, c.Key)
	token := netcode.ChallengeToken{ClientID: c.ClientID, UserData: c.UserData}
	opened, err := netcode.OpenChallengeToken(c.Sealed, key, c.Sequence)
	return cmp.Or(
		equalBytes("sealed", token.Seal(nil, key, c.Sequence), c.Sealed), at("sealed", err),
		equal("client_id", opened.ClientID, c.ClientID), equalBytes("user_data", opened.UserData[:], c.UserData[:]))
}

func checkNetcodeRequest(o object) error {
	c, err := decode[struct {
		Packet     []byte     `vector:"packet"`
		Key        crypto.Key `vector:"private_key"`
		ProtocolID uint64     `vector:"protocol_id"`
		Now        uint64     `vector:"now"`
		Accept     bool       `vector:"accept"`
	}](o)
	if err != nil {
		return err
	}
	private, err := netcode.OpenRequest(c.Packet, c.Key, c.ProtocolID, c.Now)
	if err := verdict("accept", err, c.Accept); err != nil || !c.Accept {
		return err
	}
	return kind(func(want netcodeGrant) error { return want.matchesPrivate(private) })(o)
}

type netcodeSealed struct {
	Key        crypto.Key `vector:"key"`
	ProtocolID uint64     `vector:"protocol_id"`
	Packet     []byte     `vector:"packet"`
}

// codec returns one side's codec, with the same key in both directions.
func (s netcodeSealed) codec(server bool) *netcode.Codec {
	terms := &netcode.Terms{ClientToServer: s.Key, ServerToClient: s.Key}
	if server {
		return netcode.NewServerCodec(s.ProtocolID, terms)
	}
	return netcode.NewClientCodec(s.ProtocolID, terms)
}

type netcodePlain struct {
	Type     netcode.PacketType `vector:"type"`
	Sequence uint64             `vector:"sequence"`
	Body     []byte             `vector:"body"`
}

func (p netcodePlain) matches(got netcode.Packet) error {
	return cmp.Or(equal("type", got.Type, p.Type), equal("sequence", got.Sequence, p.Sequence), equalBytes("body", got.Body, p.Body))
}

func checkNetcodePacket(c struct {
	Sealed netcodeSealed
	Plain  netcodePlain
}) error {
	codec := c.Sealed.codec(c.Plain.Type == netcode.TypeResponse)
	if err := equalBytes("packet", codec.Seal(nil, netcode.Packet(c.Plain)), c.Sealed.Packet); err != nil {
		return err
	}
	opened, err := codec.Open(c.Sealed.Packet)
	return cmp.Or(at("packet", err), c.Plain.matches(opened))
}

func checkNetcodePacketRead(o object) error {
	c, err := decode[struct {
		Sealed   netcodeSealed
		Receiver string `vector:"receiver"`
		Accept   bool   `vector:"accept"`
	}](o)
	if err != nil {
		return err
	}
	server, err := isNetcodeServer("receiver", c.Receiver)
	if err != nil {
		return err
	}
	opened, err := c.Sealed.codec(server).Open(c.Sealed.Packet)
	if err := verdict("accept", err, c.Accept); err != nil || !c.Accept {
		return err
	}
	return kind(func(want netcodePlain) error { return want.matches(opened) })(o)
}

func isNetcodeServer(field, role string) (bool, error) {
	if role != "client" && role != "server" {
		return false, at(field, errors.New(`must be "client" or "server"`))
	}
	return role == "server", nil
}

func checkNetcodeReplay(c struct {
	Window    int      `vector:"window"`
	Sequences []uint64 `vector:"sequences"`
	Accept    []bool   `vector:"accept"`
}) error {
	codec := netcodeSealed{}.codec(true)
	var accepted []bool
	for _, sequence := range c.Sequences {
		_, err := codec.Open(codec.Seal(nil, netcode.Packet{Type: netcode.TypePayload, Sequence: sequence, Body: []byte{1}}))
		accepted = append(accepted, err == nil)
	}
	return cmp.Or(equal("window", 256, c.Window), equalLists("accept", accepted, c.Accept, equal))
}
