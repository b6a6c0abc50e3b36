package descriptor

const (
	// BIP380 orders the characters so that common slips change few symbols.
	descriptorAlphabet = "0123456789()[],'/*abcdefgh@:$%{}" +
		"IJKLMNOPQRSTUVWXYZ&+-.;<=>?!^_|~" +
		"ijklmnopqrstuvwxyzABCDEFGH`#\"\\ "
	bech32Alphabet = "qpzry9x8gf2tvdw0s3jn54khce6mua7l"
	checksumLength = 8
)

var (
	descriptorSymbols = func() (symbols [256]byte) {
		for i := range len(descriptorAlphabet) {
			symbols[descriptorAlphabet[i]] = byte(i)
		}
		return symbols
	}()

	// checksumFeedback sums BIP380's generators for each five bits shifted out.
	checksumFeedback = func() (sums [32]uint64) {
		generators := [...]uint64{0xf5dee51989, 0xa9fdca3312, 0x1bab10e32d, 0x3706b1677a, 0x644d626ffd}
		for top := range sums {
			for bit, generator := range generators {
				if top>>bit&1 == 1 {
					sums[top] ^= generator
				}
			}
		}
		return sums
	}()
)

// descriptorChecksum computes the BIP380 checksum. Characters outside the
// alphabet are left for the parser to refuse.
func descriptorChecksum(body string) (checksum [checksumLength]byte) {
	step := func(state uint64, symbol byte) uint64 {
		top := (state >> 35) & 31
		rest := state & (1<<35 - 1)
		return (rest << 5) ^ uint64(symbol) ^ checksumFeedback[top]
	}
	state := uint64(1)
	var groups, count byte
	for i := range len(body) {
		symbol := descriptorSymbols[body[i]]
		state = step(state, symbol&31)
		groups = groups*3 + symbol>>5
		count++
		if count == 3 {
			state = step(state, groups)
			groups = 0
			count = 0
		}
	}
	if count > 0 {
		state = step(state, groups)
	}
	for range checksumLength {
		state = step(state, 0)
	}
	state ^= 1
	for i := range checksum {
		checksum[i] = bech32Alphabet[state>>(5*(checksumLength-1-i))&31]
	}
	return checksum
}

func withChecksum(body string) string {
	checksum := descriptorChecksum(body)
	return body + "#" + string(checksum[:])
}

func checksumMatches(body, checksum string) bool {
	want := descriptorChecksum(body)
	return checksum == string(want[:])
}
