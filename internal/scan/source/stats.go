package source

// Stats counts the work that sources have done.
type Stats struct {
	MerkleBlocks   int64
	CompactFilters int64
	WholeBlocks    int64
	FilterLoads    int64
	FilterAdds     int64

	// FalsePositives are transactions (bloom) or blocks (compact) that matched by chance.
	FalsePositives int64

	// FollowOns are the further matches caused by spends of false positives' outputs.
	FollowOns int64

	// Unjustified are the matches that no honest peer would have made.
	Unjustified int64

	// Exposure is the sum, over transactions (bloom) or blocks (compact) that
	// were tested, of the chance that one trial matches.
	Exposure float64

	// Transactions counts those of whole blocks, and Trials estimates how many
	// BIP37 trials they make.
	Transactions int64
	Trials       int64

	// BlockSize is that of recent blocks without their witnesses, in bytes.
	BlockSize Average
}

// An Average follows a quantity, weighing recent values most. It is 0 at first.
type Average float64

// Add takes one more value. The first is taken as it is.
func (a *Average) Add(value float64) {
	if *a == 0 {
		*a = Average(value)
	}
	a.MoveTowards(value)
}

// MoveTowards takes one more value of a quantity that is often 0.
func (a *Average) MoveTowards(value float64) { *a += (Average(value) - *a) / 16 }
