package live

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// extGradeClient grades our client, behind a relay if there is a fault.
func extGradeClient(t *testing.T, dial wiresocket.DialConfig, fault *extFault, cfg Config) (report Report) {
	synctest.Test(t, func(t *testing.T) {
		var running sync.WaitGroup
		defer running.Wait()
		ctx, w := t.Context(), newWorld()
		end := wiresocket.NewEndpoint(w.theirs)
		defer func() { assert.NoError(t, end.Close()) }()
		cfg.Key = must(crypto.GenerateKey(nil))
		socket, key := must(w.listen()), cfg.Key.Public()
		if fault != nil {
			var relay *extRelay
			relay, key = newExtRelay(key, *fault)
			socket = extRelayConn{socket, relay}
		}
		running.Go(func() {
			if conn, err := end.Dial(ctx, "wiresocket://"+key.String()+"@"+socket.LocalAddr().String(), dial); err == nil {
				running.Go(func() { extEchoStreams(ctx, conn) })
				echoAll(ctx, conn, &running)
			}
		})
		report, _ = GradeClient(ctx, socket, cfg) // the report has all that the error says
	})
	return report
}

func extPick(id string) Config {
	return Config{Extended: true, Strict: true, Match: func(other string) bool { return other == id }}
}

func TestExtendedChecksPassOurClient(t *testing.T) {
	report := extGradeClient(t, wiresocket.DialConfig{MaxConnBuffer: 256 << 10}, nil, Config{Extended: true, Strict: true})
	var ran []string
	for _, r := range report.Results {
		assert.Equal(t, Pass, r.Verdict, "%s: %s", r.ID, r.Detail)
		ran = append(ran, r.ID)
	}
	assert.Equal(t, extClientChecks, ran, extReasons(report))
}

func TestAClientIsToldWhyItsProfileIsNotChecked(t *testing.T) {
	cfg := extPick("ext_pieces")
	assert.Contains(t, extReasons(extGradeClient(t, wiresocket.DialConfig{V1Only: true}, nil, cfg))["ext_pieces"], "does not offer")
	cfg.Extended = false
	assert.Contains(t, extReasons(extGradeClient(t, wiresocket.DialConfig{}, nil, cfg))["ext_pieces"], "--extended")
}

func TestAClientThatClosesLeavesTheRestNotRun(t *testing.T) {
	closes := extFault{down: extEdit(wire.ItemPiece, func(it *wire.Item) { *it = wire.Item{Kind: wire.ItemClose, Data: (&wire.Close{}).Append(nil)} })}
	report := extGradeClient(t, wiresocket.DialConfig{}, &closes, Config{Extended: true})
	assert.Equal(t, 1, report.Failed)
	assert.Contains(t, extReasons(report)["ext_close"], "not run")
}

func TestEachSharedCheckFailsItsBrokenClient(t *testing.T) {
	// These replace the servers' faults that change our attach, or that delay the packet by which we time the path.
	ignoresCredit := extFault{params: func(_ int, p *wire.Params, _ *wire.Extensions) { p.FirstCredit = 0 }}
	holdsAcks := func(p *extRelayed) {
		if p.has(wire.ItemAck) {
			p.delay = 100 * time.Millisecond
		}
	}
	own := map[string]extBreakage{
		"ignores the limit": {detail: "beyond our limit", fault: ignoresCredit},
		"waits 100 ms":      {detail: "held for about", fault: extFault{down: holdsAcks}},
		"needs none":        {detail: "generation 2", fault: extFault{down: extEditAttach(func(a *wire.Attach, _ *wire.Extensions) { a.Generation = 2 })}},
	}
	for _, b := range extBreakages() {
		if !slices.Contains(extClientChecks, "ext_"+b.id) {
			continue
		}
		if other, ok := own[b.flaw]; ok {
			b.detail = other.detail
			b.fault = other.fault
		}
		t.Run(b.id+"/"+b.detail, func(t *testing.T) {
			report := extGradeClient(t, wiresocket.DialConfig{MaxConnBuffer: 256 << 10}, &b.fault, extPick("ext_"+b.id))
			require.Len(t, report.Results, 1)
			assert.Equal(t, Fail, report.Results[0].Verdict)
			assert.Contains(t, report.Results[0].Detail, b.detail)
		})
	}
}
