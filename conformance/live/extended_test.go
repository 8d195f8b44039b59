package live

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// extFullServer offers every feature. Its buffer is small, so that a check uses up its first credit.
func extFullServer() wiresocket.ServerConfig {
	admit := func(context.Context, wiresocket.Request) (any, error) { return "admitted", nil }
	return wiresocket.ServerConfig{AES: true, PostQuantum: wiresocket.PostQuantumPreferred, Admit: admit, MaxConnBuffer: 256 << 10}
}

func extEchoStreams(ctx context.Context, conn *wiresocket.Conn) {
	for stream, err := conn.AcceptStream(ctx); err == nil; stream, err = conn.AcceptStream(ctx) {
		_, _ = io.Copy(stream, stream) // the checks see any failure
		_ = stream.Close()
	}
}

// extGrade runs checks on our server, behind a relay if there is a fault.
func extGrade(t *testing.T, cfg wiresocket.ServerConfig, fault *extFault, checks []check) (report Report) {
	synctest.Test(t, func(t *testing.T) {
		var running sync.WaitGroup
		defer running.Wait()
		ctx, w := t.Context(), newWorld()
		end := wiresocket.NewEndpoint(w.theirs)
		defer func() { assert.NoError(t, end.Close()) }()
		ln := must(end.Listen(cfg))
		running.Go(func() {
			for conn, err := ln.Accept(ctx); err == nil; conn, err = ln.Accept(ctx) {
				running.Go(func() { echoAll(ctx, conn, &running) })
				running.Go(func() { extEchoStreams(ctx, conn) })
			}
		})
		server, listen := Server{Addr: ln.Addr(), Key: ln.PublicKey()}, w.listen
		if fault != nil {
			relay, key := newExtRelay(server.Key, *fault)
			server.Key = key
			listen = func() (batchio.Conn, error) { return extRelayConn{must(w.listen()), relay}, nil }
		}
		r := newServerHarness(ctx, listen, server, Config{Strict: true, Slow: true})
		defer r.close()
		report, _ = r.grade(checks) // the report has all that the error says
	})
	return report
}

func extNamed(ids ...string) []check {
	return slices.DeleteFunc(slices.Clone(extendedChecks), func(c check) bool { return !slices.Contains(ids, c.id) })
}

// extReasons returns why each check of the profile has no result.
func extReasons(report Report) map[string]string {
	reasons := map[string]string{}
	for _, u := range report.Unchecked {
		if strings.HasPrefix(u.ID, "ext_") {
			reasons[u.ID] = u.Reason
		}
	}
	return reasons
}

func extRequirePasses(t *testing.T, report Report, checks []check) {
	for _, r := range report.Results {
		assert.Equal(t, Pass, r.Verdict, "%s: %s", r.ID, r.Detail)
	}
	require.Empty(t, extReasons(report))
	require.Equal(t, len(checks), report.Passed)
}

func TestExtendedChecksPassOurServer(t *testing.T) {
	extRequirePasses(t, extGrade(t, extFullServer(), nil, extendedChecks), extendedChecks)
}

// The relay does not know the secret of the post-quantum exchange, so it cannot translate the second session.
func TestExtendedChecksPassARelayWithoutAFault(t *testing.T) {
	checks := slices.DeleteFunc(slices.Clone(extendedChecks), func(c check) bool { return c.id == "ext_post_quantum" })
	extRequirePasses(t, extGrade(t, extFullServer(), &extFault{}, checks), checks)
}

func TestExtendedChecksSkipAPlainPeer(t *testing.T) {
	report := extGrade(t, wiresocket.ServerConfig{V1Only: true}, nil, extendedChecks)
	assert.Empty(t, report.Results)
	for _, c := range extendedChecks {
		assert.Equal(t, "the peer does not offer the extended profile", extReasons(report)[c.id])
	}
}

func TestExtendedChecksSkipWhatIsNotOffered(t *testing.T) {
	want := map[string]string{
		"ext_aes": "AES", "ext_post_quantum": "post-quantum", "ext_ecn": "ECN", "ext_admission": "admission", "ext_size_probe": "packet_ceiling",
		"ext_numbered": "numbered", "ext_receipts": "numbered", "ext_unused_feature": "numbered", "ext_repair": "numbered", "ext_repair_no_ack": "numbered",
		"ext_streams": "streams", "ext_stream_credit": "streams", "ext_stream_stop": "streams",
	}
	bare := extFault{params: func(_ int, _ *wire.Params, e *wire.Extensions) { *e = wire.Extensions{} }}
	for id, reason := range want {
		assert.Contains(t, extReasons(extGrade(t, wiresocket.ServerConfig{Cipher: wiresocket.CipherChaCha20Poly1305}, &bare, extNamed(id)))[id], reason)
	}
}

func TestExtendedChecksSkipAServerThatRefusesUs(t *testing.T) {
	refuse := func(context.Context, wiresocket.Request) (any, error) { return nil, io.EOF }
	reasons := extReasons(extGrade(t, wiresocket.ServerConfig{Admit: refuse}, nil, extNamed("ext_pieces", "ext_admission")))
	assert.Contains(t, reasons["ext_pieces"], "does not admit")
	assert.Contains(t, reasons["ext_admission"], "does not admit")
}

func extEdit(kind wire.ItemKind, change func(*wire.Item)) func(*extRelayed) {
	return func(p *extRelayed) { p.edit(kind, change) }
}

func extRemove(kind wire.ItemKind) func(*extRelayed) {
	return extEdit(kind, func(it *wire.Item) { it.Kind = 0 })
}

func extEditAttach(change func(*wire.Attach, *wire.Extensions)) func(*extRelayed) {
	return extEdit(wire.ItemAttach, func(it *wire.Item) {
		attach, extensions := must(wire.ParseAttach(it.Data)), must(wire.ParseAttachExtensions(it.Data))
		change(&attach, &extensions)
		it.Data = extensions.Append(attach.Append(nil))
	})
}

func extDropIf(refused func(*extRelayed) bool) func(*extRelayed) {
	return func(p *extRelayed) { p.drop = refused(p) }
}

// extAckAll makes each ACK name all numbers up to its highest.
func extAckAll(p *extRelayed) {
	var highest uint64
	p.edit(wire.ItemAck, func(it *wire.Item) {
		for _, end := range it.AckRanges() {
			highest = max(highest, end)
		}
		it.Kind = 0
	})
	if highest > 0 {
		p.plaintext = wire.AppendAck(p.plaintext, 0, []extRange{{0, highest}})
	}
}

// extLater changes the items of a kind, from the one after the first n.
func extLater(n int, kind wire.ItemKind, change func(*wire.Item)) func(*extRelayed) {
	return extEdit(kind, func(it *wire.Item) {
		n--
		if n < 0 {
			change(it)
		}
	})
}

func extFlipLast(it *wire.Item) { it.Data = flipped(it.Data, len(it.Data)-1) }

func extWrongCause(it *wire.Item) { it.Data = (&wire.Close{}).Append(nil) }

type extBreakage struct {
	id, flaw, detail string
	fault            extFault
}

// extBreakages returns new faults, since some have state.
func extBreakages() []extBreakage {
	ignoresCredit := extEditAttach(func(a *wire.Attach, _ *wire.Extensions) { a.Params.FirstCredit = 0 })
	var challenge, highest uint64
	return []extBreakage{
		{"negotiation", "states a small buffer", "below 256 KiB", extFault{params: func(_ int, p *wire.Params, _ *wire.Extensions) { p.Buffer = 1000 }}},
		{"negotiation", "picks AES unasked", "not offered", extFault{params: func(_ int, p *wire.Params, _ *wire.Extensions) { p.Cipher = 1 }}},
		{"negotiation", "refuses unknown parameters", "attach is not acknowledged", extFault{up: extDropIf(func(p *extRelayed) bool { return bytes.HasSuffix(p.plaintext, extPadding) })}},
		{"bad_parameter", "takes any size", "drew no close", extFault{up: extEditAttach(func(a *wire.Attach, _ *wire.Extensions) { a.Params.PacketSize = 200 })}},
		{"packet_size", "ignores our size", "over the packet_size", extFault{up: extEditAttach(func(a *wire.Attach, _ *wire.Extensions) { a.Params.PacketSize = 0 })}},
		{"keepalive", "ignores our timeout", "no Keepalive", extFault{up: extEditAttach(func(a *wire.Attach, _ *wire.Extensions) { a.Params.TimeoutMillis = 0 })}},
		{"aes", "counts blocks unasked", "not offered", extFault{params: func(_ int, _ *wire.Params, e *wire.Extensions) { e.Features |= 64 }}},
		{"aes", "states AES and does not use it", "attach is not acknowledged", extFault{wrongCipher: true}},
		{"post_quantum", "encapsulates twice", "other bytes", extFault{down: extLater(3, wire.ItemKeyShare, extFlipLast)}},
		{"post_quantum", "derives other keys", "attach is not acknowledged", extFault{}},

		{"header", "leaves reserved bytes out", "changed header was delivered", extFault{looseHeader: true}},
		{"unknown_items", "refuses them", "among unknown items", extFault{up: extDropIf(func(p *extRelayed) bool { return bytes.Contains(p.plaintext, extPadding) })}},
		{"malformed", "acts as it parses", "malformed frame was delivered", extFault{up: func(p *extRelayed) {
			if items, err := wire.ParseItems(nil, p.plaintext); err != nil {
				p.plaintext = extFrame(0, extItem(items[0]))
			}
		}}},
		{"malformed", "acknowledges it", "malformed frame was acknowledged", extFault{down: extAckAll}},
		{"ack_ranges", "fills gaps", "never sent", extFault{down: extAckAll}},
		{"ack_delay", "waits 100 ms", "held for about", extFault{down: func(p *extRelayed) { p.delay = 100 * time.Millisecond }}},
		{"bogus_ack", "believes it", "not sent again", extFault{
			down: func(p *extRelayed) { highest = p.Counter },
			up: func(p *extRelayed) {
				if p.has(wire.ItemAck) {
					p.plaintext = wire.AppendAck([]byte{0}, 0, []extRange{{0, highest + 1}})
				}
			},
		}},
		{"ecn", "counts duplicates", "the counts are 6", extFault{down: extEdit(wire.ItemECN, func(it *wire.Item) {
			n := must(wire.ParseECNCounts(it.Data))
			it.Data = (&wire.ECNCounts{ECT0: 2 * n.ECT0, CE: 2 * n.CE}).Append(nil)
		})}},

		{"pieces", "acknowledges and drops those beyond a gap", "bytes came back", extFault{up: extEdit(wire.ItemPiece, func(it *wire.Item) {
			if it.Value > 0 {
				it.Data = nil
			}
		})}},
		{"resend", "never resends", "not sent again", extFault{down: extLater(1, wire.ItemPiece, func(it *wire.Item) { it.Kind = 0 })}},
		{"resend", "resends other bytes", "two different bytes", extFault{down: extLater(1, wire.ItemPiece, extFlipLast)}},
		{"fragments", "drops them", "0 events came back", extFault{up: extDropIf(func(p *extRelayed) bool { return p.Type == wire.TypeFragment })}},
		{"credit_limit", "ignores the limit", "beyond our limit", extFault{up: ignoresCredit}},
		{"credit_limit", "ignores a Credit", "after a Credit", extFault{up: extRemove(wire.ItemCredit)}},
		{"credit_grant", "grants none", "no Credit raises", extFault{down: extRemove(wire.ItemCredit)}},
		{"channel_close", "does not answer", "answer to a channel's close", extFault{down: extLater(1, wire.ItemPiece, func(it *wire.Item) { it.Kind = 0 })}},
		{"violation", "does not close", "drew no close", extFault{up: extRemove(wire.ItemPiece)}},
		{"too_large", "gives another cause", "cause 0, want 4", extFault{down: extEdit(wire.ItemClose, extWrongCause)}},

		{"numbered", "ignores a Floor", "whose number is seen", extFault{up: extRemove(wire.ItemFloor)}},
		{"receipts", "sends none", "not all are reported", extFault{down: extRemove(wire.ItemReceipts)}},
		{"receipts", "reports all as read", "the receipts are", extFault{down: extEdit(wire.ItemReceipts, func(it *wire.Item) { it.Data = []byte{0, 0, 3} })}},
		{"unused_feature", "uses it anyway", "did not state", extFault{up: extEditAttach(func(_ *wire.Attach, e *wire.Extensions) { e.Features = extFeatureNumbered.bit })}},
		{"repair", "keeps no frames", "a symbol covers", extFault{up: extRemove(wire.ItemProtected)}},
		{"repair", "does not say so", "no Repaired", extFault{down: extRemove(wire.ItemRepaired)}},
		{"repair_no_ack", "acknowledges it", "rebuilt packet was acknowledged", extFault{down: extAckAll}},
		{"streams", "misses an early end", "does not end", extFault{up: extRemove(wire.ItemStreamEnd)}},
		{"streams", "changes bytes", "echo is changed", extFault{down: extEdit(wire.ItemStreamPiece, extFlipLast)}},
		{"stream_credit", "ignores the limit", "beyond our limit", extFault{up: ignoresCredit}},
		{"stream_stop", "does not answer", "no StreamEnd", extFault{down: extRemove(wire.ItemStreamEnd)}},

		{"attach", "needs none", "not attached", extFault{up: func(p *extRelayed) {
			p.plaintext = append(p.plaintext, extItem(wire.Item{Kind: wire.ItemAttach, Data: (&wire.Attach{Generation: 1}).Append(nil)})...)
		}}},
		{"admission", "sends no Welcome", "neither a Welcome", extFault{down: extRemove(wire.ItemWelcome)}},
		{"admission", "acknowledges early events", "ahead of the Welcome was acknowledged", extFault{down: extAckAll}},
		{"rekey", "changes its instance", "another instance", extFault{params: func(n int, p *wire.Params, _ *wire.Extensions) { p.Instance = uint32(n) }}},
		{"rekey", "numbers each session from 0", "do not run on", extFault{down: extRenumber()}},
		{"resume", "forgets what is in flight", "not sent again in the next session", extFault{down: func(p *extRelayed) {
			if p.session > 1 {
				extRemove(wire.ItemPiece)(p)
			}
		}}},
		{"stale_attach", "ignores generations", "not dropped in silence", extFault{up: func(p *extRelayed) {
			extEditAttach(func(a *wire.Attach, _ *wire.Extensions) { a.Generation = uint64(p.session) })(p)
		}}},
		{"unknown_name", "opens a connection", "drew no close", extFault{up: extEditAttach(func(a *wire.Attach, _ *wire.Extensions) { a.Known = false })}},
		{"challenge", "proves other bytes", "other bytes", extFault{down: extEdit(wire.ItemProof, func(it *wire.Item) { it.Value++ })}},
		{"new_address", "takes any Proof", "not proven drew", extFault{
			down: extEdit(wire.ItemChallenge, func(it *wire.Item) { challenge = it.Value }),
			up:   extEdit(wire.ItemProof, func(it *wire.Item) { it.Value = challenge }),
		}},
		{"new_address", "takes no Proof", "does not lift the limit", extFault{up: extRemove(wire.ItemProof)}},
		{"size_probe", "drops probes", "probe within both ceilings", extFault{up: extDropIf(func(p *extRelayed) bool { return len(p.plaintext) > 600 })}},
		{"close", "does not answer", "drew no close", extFault{down: extRemove(wire.ItemClose)}},
	}
}

// extRenumber numbers the server's packets from 0 in each session.
func extRenumber() func(*extRelayed) {
	next := map[int]uint64{}
	return func(p *extRelayed) {
		p.Counter = next[p.session]
		next[p.session]++
	}
}

func TestEachExtendedCheckFailsItsBrokenPeer(t *testing.T) {
	var broken, ids []string
	for _, b := range extBreakages() {
		broken = append(broken, "ext_"+b.id)
		t.Run(b.id+"/"+b.flaw, func(t *testing.T) {
			report := extGrade(t, extFullServer(), &b.fault, extNamed("ext_"+b.id))
			require.Equal(t, 1, report.Failed, "%+v", report)
			assert.Contains(t, report.Results[0].Detail, b.detail)
		})
	}
	for _, c := range extendedChecks {
		ids = append(ids, c.id)
	}
	assert.Equal(t, ids, slices.Compact(broken), "every check has a broken peer")
}

func TestTheManualListsEveryExtendedCheck(t *testing.T) {
	page, err := os.ReadFile("../../docs/conformance-extended.md")
	require.NoError(t, err)
	var want []string
	for _, c := range extendedChecks {
		level := map[bool]string{required: "required", advice: "advice"}[c.advice] + map[bool]string{slow: ", slow"}[c.slow]
		want = append(want, fmt.Sprintf("| `%s` | %s |", c.id, level))
	}
	assert.Equal(t, want, regexp.MustCompile("(?m)^\\| `ext_\\w+` \\|[^|]*\\|").FindAllString(string(page), -1))
}
