package reliability

import (
	"math"
	"time"
)

// TokenBucket limits a rate: tokens flow in steadily, up to a burst.
type TokenBucket struct {
	rate, burst float64
	tokens      float64 // as of the instant at; negative is debt
	at          time.Duration
}

// NewTokenBucket returns a full bucket that gains rate tokens a second and
// holds at most burst.
func NewTokenBucket(rate, burst int64) *TokenBucket {
	return &TokenBucket{rate: float64(max(rate, 0)), burst: float64(burst), tokens: float64(burst)}
}

// SetRate changes the rate and the burst from now on. Tokens and debt are kept,
// as far as the new burst allows.
func (b *TokenBucket) SetRate(now time.Duration, rate, burst int64) {
	b.advance(now)
	b.rate = float64(max(rate, 0))
	b.burst = float64(burst)
	b.tokens = min(b.tokens, b.burst)
}

// Available returns the whole tokens in the bucket: none while it is in debt.
func (b *TokenBucket) Available(now time.Duration) int {
	return toInt(int64(min(max(b.level(now), 0), 1<<62)))
}

// Take removes n tokens, going into debt if there are fewer.
func (b *TokenBucket) Take(now time.Duration, n int) {
	b.advance(now)
	b.tokens -= float64(n)
}

// When returns the first instant from now on at which n tokens are available,
// or at which the bucket is full if n is above the burst. With no rate, that
// may be Never.
func (b *TokenBucket) When(now time.Duration, n int) time.Duration {
	want := min(float64(n), b.burst)
	if b.level(now) >= want {
		return now
	}
	wait := math.Ceil((want - b.tokens) / b.rate * float64(time.Second))
	if wait >= float64(Never-b.at)/2 {
		return Never
	}
	at := b.at + time.Duration(wait)
	// Rounding must not wake the caller to a bucket that is a hair short.
	for step := time.Duration(1); b.level(at) < want; step *= 2 {
		at += step
	}
	return at
}

func (b *TokenBucket) level(now time.Duration) float64 {
	if now <= b.at {
		return b.tokens
	}
	return min(b.tokens+float64(now-b.at)*b.rate/float64(time.Second), b.burst)
}

func (b *TokenBucket) advance(now time.Duration) {
	if now > b.at {
		b.tokens = b.level(now)
		b.at = now
	}
}
