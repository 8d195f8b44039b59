package live

import (
	"fmt"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

// extClientChecks are the checks that can share a client's one connection.
var extClientChecks = []string{
	"ext_header", "ext_unknown_items", "ext_malformed", "ext_ack_ranges", "ext_ack_delay", "ext_bogus_ack", "ext_ecn",
	"ext_pieces", "ext_resend", "ext_fragments", "ext_credit_limit", "ext_credit_grant", "ext_channel_close",
	"ext_numbered", "ext_receipts", "ext_repair", "ext_repair_no_ack", "ext_streams", "ext_stream_credit", "ext_stream_stop",
	"ext_attach", "ext_challenge", "ext_close",
}

// extSmallCredit is a first credit that a few small events use up.
const extSmallCredit = 30

// skipUnlessShared skips a check that cannot run on this client's connection.
func (c *remoteClient) skipUnlessShared(id string) {
	switch extended := c.harness.cfg.Extended; {
	case !c.pending.Marked:
		if extended {
			c.session() // so that the end of the run disconnects it
		}
		skip("the client does not offer the extended profile")
	case !extended:
		skip("the client offered the extended profile, and was answered in plain v1; --extended checks it")
	case id == "ext_violation" || id == "ext_too_large" || id == "ext_bad_parameter":
		skip("it would end the client's one connection")
	case !slices.Contains(extClientChecks, id):
		skip("it needs a fresh connection or session, and a client dials once")
	}
}

// accept answers the client's offer, and returns the connection once its attach is here.
// It does not acknowledge the attach.
func (x *extRun) accept() *extConn {
	client := x.remoteClient
	c := &extConn{run: x, port: client.port, ports: []*port{client.port}, channels: map[uint8]*extBytes{}, passive: true}
	c.reliable = firstReliable
	c.streamID = extFirstServerStream
	c.ours.Params = wire.Params{FirstCredit: extSmallCredit, Instance: extNewIndex() | 1}
	c.ourExtensions.Features = extFeatureECN.bit | extFeatureStreams.bit | extFeatureNumbered.bit | extFeatureRepair.bit
	x.hasPeer = false // a failure here ends the run
	client.consumeInits()
	index, start := extNewIndex(), time.Now()
	response, keys, err := client.pending.Respond(index, c.ourExtensions.Append(c.ours.Params.Append(nil)))
	need(err == nil, "the init cannot be answered: %v", err)
	c.startSession(index, keys)
	c.repeat(func() { x.send(c.port, response) }, func() bool { return len(c.items(wire.ItemAttach)) > 0 })
	c.need(len(c.items(wire.ItemAttach)) > 0, "our response drew no attach")
	c.rtt = time.Since(start)
	attach := c.items(wire.ItemAttach)[0].Data
	client.attach = extParsed(wire.ParseAttach(attach))
	c.theirs = client.attach.Params
	c.theirExtensions = extParsed(wire.ParseAttachExtensions(attach))
	x.hasPeer = true
	return c
}

// share returns the client's connection, with a reliable channel and a stream that no check has used.
// Its first credit is always small, so the channel gets more unless params asks for just that.
func (x *extRun) share(params wire.Params, features ...extFeature) *extConn {
	client := x.remoteClient
	if client.extended == nil {
		client.extended = x.accept()
	} else {
		client.extended.reliable++
	}
	c := client.extended
	c.run = x
	c.settle()
	if c.streamUsed {
		c.streamID += 2
		c.stream = extBytes{}
		c.streamUsed = false
	}
	for _, f := range features {
		c.needOffer(f)
	}
	if params.FirstCredit == 0 {
		c.expectAck("a Credit", c.send(c.reliable, extItem(wire.Item{Kind: wire.ItemCredit, Window: extDefaultFirstCredit})))
	}
	return c
}

// settle acknowledges what the last check has left, and forgets it.
func (c *extConn) settle() {
	if c.passive {
		c.passive = false
		for _, p := range c.packets {
			c.send(0, wire.AppendAck(nil, 0, []extRange{{p.number, p.number + 1}}))
		}
	}
	c.watch()
	c.packets = nil
	c.events = nil
	c.acks = nil
}

// extendedGone is [remoteClient.gone] for a connection in the extended profile.
func (c *remoteClient) extendedGone(last Result) error {
	result, err := c.harness.run(check{run: func(*harness) {
		c.extended.settle()
		c.extended.need(c.extended.closed == nil, "it has ended")
		c.extended.echo("a further event")
	}})
	if err == nil && result.Verdict != Pass {
		return fmt.Errorf("the client's connection has ended at %s: %s", last.ID, result.Detail)
	}
	return err
}

// extClientAttach covers "Attach" and "Parameters", with the peer as the client.
func extClientAttach(x *extRun) {
	c := x.open()
	attach := x.remoteClient.attach
	need(attach.Generation == 1, "the first attach has generation %d, want 1", attach.Generation)
	need(!attach.Known, "the first attach says that we know its name")
	c.needAllowedParams()
	c.echo("after the attach")
}
