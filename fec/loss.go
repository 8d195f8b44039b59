package fec

const (
	// The loss is averaged over about slowPackets. A rise shows sooner, in half the average
	// over fastPackets, and the length of bursts takes burstLosses.
	slowPackets = 1024
	fastPackets = 64
	burstLosses = 256
	// firstPackets is the fewest packets that the first losses are divided by.
	firstPackets = 16
	// priorLosses is the weight of the assumption that losses are independent.
	priorLosses = 16
	// longestBurst is how many losses in a row count. More are an outage, which no code repairs.
	longestBurst = 8

	// cleanLoss is the loss below which a path counts as clean.
	cleanLoss = 0.001
	// symbolWorth is how many packets' worth of data a symbol must be expected to save.
	symbolWorth = 0.01
)

// A LossModel learns how a path loses packets: how often, and how often in a row (the Gilbert
// model). The zero value knows of no loss.
type LossModel struct {
	slow, fast average // of losses among packets
	repeats    average // of losses that follow a loss, among losses

	burst int // how many of the latest packets were lost
}

// An average is the mean of its samples, in which all but the last few fade.
type average struct{ sum, count float64 }

func (a *average) add(sample, window float64) {
	if a.count >= window {
		a.sum -= a.sum / window
		a.count--
	}
	a.sum += sample
	a.count++
}

// Observe notes whether the next packet, in the order of sending, was lost. One that was
// repaired counts as lost.
func (m *LossModel) Observe(lost bool) {
	if !lost {
		m.burst = 0
		m.slow.add(0, slowPackets)
		m.fast.add(0, fastPackets)
		return
	}
	if m.burst == longestBurst {
		return
	}
	m.slow.add(1, slowPackets)
	m.fast.add(1, fastPackets)
	m.repeats.add(float64(min(m.burst, 1)), burstLosses)
	m.burst++
}

// Loss returns the share of packets that are being lost, or zero on a path that counts as clean.
func (m *LossModel) Loss() float64 {
	loss := max(m.slow.sum/max(m.slow.count, firstPackets), m.fast.sum/max(m.fast.count, firstPackets)/2)
	if loss < cleanLoss {
		return 0
	}
	return min(loss, 0.5)
}

// Symbols returns how many symbols a block of so many packets should get. That is none on a
// clean path, and otherwise from one to two more than half the packets. Within that, it adds
// each symbol that is expected to save a hundredth of a packet, where a block that cannot be
// repaired counts as lost whole.
func (m *LossModel) Symbols(packets int) int {
	loss := m.Loss()
	if loss == 0 || packets < 1 || packets > MaxPackets {
		return 0
	}
	var chain lossChain
	chain.init(loss, (m.repeats.sum+priorLosses*loss)/(m.repeats.count+priorLosses))
	for range packets - 1 {
		chain.step()
	}
	best, bestGain := 0, -1.0
	for symbols := 1; symbols <= packets/2+2; symbols++ {
		chain.step()
		if gain := float64(packets)*chain.atMost(symbols) - symbolWorth*float64(symbols); gain > bestGain {
			best = symbols
			bestGain = gain
		}
	}
	return best
}

// A lossChain has the chance of each number of losses among some packets in a row.
type lossChain struct {
	afterLoss, afterDelivery float64 // the chances that the next packet is lost

	// By the number of losses, for a last packet that arrived and for one that was lost. No
	// block gets so many symbols that higher numbers matter.
	delivered, lost [MaxPackets/2 + 3]float64
}

// init makes the chain of one packet.
func (c *lossChain) init(loss, afterLoss float64) {
	c.afterLoss = afterLoss
	c.afterDelivery = loss * (1 - afterLoss) / (1 - loss)
	c.delivered[0] = 1 - loss
	c.lost[1] = loss
}

// step adds a packet.
func (c *lossChain) step() {
	for n := len(c.lost) - 1; n >= 0; n-- {
		c.delivered[n] = c.delivered[n]*(1-c.afterDelivery) + c.lost[n]*(1-c.afterLoss)
		if n > 0 {
			c.lost[n] = c.delivered[n-1]*c.afterDelivery + c.lost[n-1]*c.afterLoss
		}
	}
}

func (c *lossChain) atMost(losses int) (chance float64) {
	for n := range losses + 1 {
		chance += c.delivered[n] + c.lost[n]
	}
	return chance
}
