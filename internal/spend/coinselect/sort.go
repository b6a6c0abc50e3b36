package coinselect

// A key stands for a coin while the pool is sorted.
type key struct {
	effective int64 // above zero
	position  int
}

// sortFalling is a radix sort, since comparisons would be most of the work in a
// large wallet. It overwrites keys.
func sortFalling(keys []key) []key {
	const digitBits = 11
	const lastDigit = 1<<digitBits - 1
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
		start := 0
		for digit := lastDigit; digit >= 0; digit-- {
			count := starts[digit]
			starts[digit] = start
			start += count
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
