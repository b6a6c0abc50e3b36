package chart

import "math"

// axis runs from its first tick to its last.
type axis struct {
	ticks []float64
	log   bool
}

// newAxis returns an axis with round ticks that covers every value.
func newAxis(groups []Group, log bool) axis {
	least := math.Inf(1)
	most := 0.0
	for _, group := range groups {
		for _, value := range group.Values {
			if value > 0 {
				least = min(least, value)
				most = max(most, value)
			}
		}
	}
	if most == 0 {
		least = 1
		most = 1
	}
	if log {
		return axis{ticks: logTicks(least, most), log: true}
	}
	return axis{ticks: linearTicks(most), log: false}
}

func linearTicks(most float64) []float64 {
	unit := math.Pow10(int(math.Floor(math.Log10(most))) - 1)
	step := 20 * unit
	for _, multiple := range []float64{10, 5, 2} {
		if most <= 6*multiple*unit {
			step = multiple * unit
		}
	}
	ticks := []float64{0}
	for ticks[len(ticks)-1] < most {
		ticks = append(ticks, float64(len(ticks))*step)
	}
	return ticks
}

// logTicks starts well below the least value, so that its bar has a length.
func logTicks(least, most float64) []float64 {
	power := int(math.Floor(math.Log10(least / 1.5)))
	step := (int(math.Ceil(math.Log10(most)))-power)/8 + 1
	ticks := []float64{math.Pow10(power)}
	for ticks[len(ticks)-1] < most {
		power += step
		ticks = append(ticks, math.Pow10(min(power, 308)))
	}
	return ticks
}

// share returns how far along the axis value lies, from 0 to 1.
func (a axis) share(value float64) float64 {
	first := a.ticks[0]
	last := a.ticks[len(a.ticks)-1]
	if a.log {
		return max(0, (math.Log(value)-math.Log(first))/(math.Log(last)-math.Log(first)))
	}
	return value / last
}
