package wiresocket_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestAConnectionThatFirstHadTheExchangeAtARekeyKeepsIt(t *testing.T) {
	serving(t, wiresocket.ServerConfig{PostQuantum: pqPreferred, Admit: admitByHello}, func(t *testing.T, p *pair) {
		client := initOffer{key: newKey(t)}
		first, _ := p.stranger().offer(client)
		p.admitScripted(first, wire.Attach{Generation: 1})
		strong := p.stranger().offerExchange(client).exchange()
		strong.say(attachWithHello(wire.Attach{Generation: 2, Known: true}), textEvent("strong"))
		p.expectText("strong")

		weak, _ := p.stranger().offer(client)
		weak.say(attachWithHello(wire.Attach{Generation: 3, Known: true}), textEvent("weak"))
		assert.Zero(t, len(weak.collect()))
		assert.EqualValues(t, 1, p.server.Stats().Rekeys)
	})
}
