# TRANSITION
from setap.mapping.heights import HeightOptions

HeightChoice = HeightOptions
