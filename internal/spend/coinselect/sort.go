package coinselect

// A key stands for a coin while the pool is sorted.
type key struct {
	effective int64 // above zero
	position  int
}

// sortFalling is a radix sort, since comparisons would be most of the work in a
// large wallet. It overwrites keys.
func sortFalling(keys []key) []key {
	const digitBits, lastDigit = 11, 1<<11 - 1
	var used int64
	for _, k := range keys {
		used |= k.effective
	}
	sorted := make([]key, len(keys))
	for shift := 0; used>>shift != 0; shift += digitBits {
		var starts [lastDigit + 1]int
		for _, k := range keys {
			starts[k.effective>>shift&lastDigit]++
		}
		for digit, start := lastDigit, 0; digit >= 0; digit-- {
			starts[digit], start = start, start+starts[digit]
		}
		for _, k := range keys {
			digit := k.effective >> shift & lastDigit
			sorted[starts[digit]] = k
			starts[digit]++
		}
		keys, sorted = sorted, keys
	}
	return keys
}
