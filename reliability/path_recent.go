package reliability

const (
	// recentPackets is the count at which a recentLoss halves the weight of all it has seen.
	recentPackets = 512
	// lossUnit is one packet in recentLoss.lost, which keeps fractions through the halving.
	lossUnit = 64
)

// recentLoss measures the share of the last few hundred packets that were lost.
type recentLoss struct{ settled, lost uint16 }

func (r *recentLoss) addDelivered() {
	r.settled++
	if r.settled == recentPackets {
		r.settled /= 2
		r.lost /= 2
	}
}

func (r *recentLoss) addLost() {
	r.lost += lossUnit
	r.addDelivered()
}

// retract takes back the loss of a packet that has arrived after all.
func (r *recentLoss) retract() { r.lost -= min(r.lost, lossUnit) }

func (r *recentLoss) share() float64 {
	return float64(r.lost) / lossUnit / float64(max(r.settled, 1))
}

// sustainedRate returns the bytes a second that the pacer and the window let a busy sender
// keep up, or zero if they have not been put to the test on this path.
func (p *Path) sustainedRate() int64 {
	if !p.rateMeasured {
		return 0
	}
	window, rate := p.limits()
	return max(int64(min(float64(rate), float64(window)/p.rtt.Smoothed().Seconds())), 1)
}
