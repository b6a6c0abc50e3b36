// Package file is the format in which filters are stored. It knows arrays and
// numbers, and nothing of what they mean.
//
// # Frames
//
// A file is a row of frames, each followed by a 4-byte checksum (see checksummer).
// Numbers are little-endian.
//
//  1. The header has 24 bytes: the magic "\x89BLOOM\r\n", the version (2 bytes), the
//     kind (2), flags (4) of which 1 means compressed, the number of params (2) and
//     of arrays (2), and a stamp of the contents (4).
//  2. The table has 8 bytes for each param, and then for each array's size in bits.
//  3. A compressed file has 2 bytes for each block's stored length. Kept apart from
//     the blocks, these survive damage to one.
//  4. Each array follows in blocks of 4,096 bytes, the last shorter. Bit i is bit
//     i mod 8 of byte i/8. A block that is stored in fewer bytes is sparse (see
//     sparseHeaderBytes).
//
// # Kinds
//
// Package bloom gives these numbers and params to its kinds:
//
//	1        BIP37      hashes, tweak
//	2, 3, 5  Classic, Partitioned, Counting: cells before folding, folds, hashes
//	4        Blocked    lines before folding, folds
//	6        Scalable   the rate as a float64, then Classic's three for each array
//	7        Cuckoo     buckets, fingerprint bits
//	8, 11    Layered, Cascade: Classic's three for each array
//	9        MultiSet   hashes, sets
//	10       Decaying   hashes, threshold, next word to clear
//	12       Bloomier   cells in each of three segments, value bits, fingerprint bits, hash seed, keys
//	13       Golomb     the two words of the SipHash key, keys, modulus, Rice shift
//
// A file has version 1, which spvnode 0.1.0 can read, unless it uses one of these:
//
//	14       Fuse       layout seed, cells in a segment, segments, fingerprint bits, keys,
//	                    and 1 if it was built from integers or else 0
//	15       Rolling    lines in an array, lines for each key, adds that an array takes,
//	                    adds that the newest has had; its three arrays come newest first
//	12       Bloomier   Fuse's first three in place of its first
//	4        Blocked    a third, the lines for each key, if they are more than one
//	10       Decaying   a fourth, 1, until the array has been cleared through once
//
// Version 2 also adds 256 to the hashes of kinds 2, 3, 5, 6, 8, 9 and 11 if each probe
// is mixed once more, as it is in an array of fewer than √(32·2^hashes) cells.
//
// bloom/testdata keeps a file of every kind and layout. After a change of layout, this
// stores the new ones in a folder of that name:
//
//	go test ./bloom -run WrittenAsAStored -add-files v3
package file
