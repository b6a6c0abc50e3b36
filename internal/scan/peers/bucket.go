package peers

import "time"

// A TokenBucket is a budget that refills with time. Its zero value is full.
type TokenBucket struct {
	spent   float64
	updated time.Time
}

// Spend takes cost from a budget of burst that refills at perSecond, if it can.
func (b *TokenBucket) Spend(now time.Time, cost, burst, perSecond float64) bool {
	elapsed := max(now.Sub(b.updated), 0)
	b.spent = max(b.spent-elapsed.Seconds()*perSecond, 0)
	b.updated = now
	if b.spent+cost > burst {
		return false
	}
	b.spent += cost
	return true
}
