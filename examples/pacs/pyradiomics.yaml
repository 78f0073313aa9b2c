# Training and the bridge both read this file. After you change it, extract and train again.
imageType:
  Original: {}
featureClass:
  shape:
  firstorder:
  glcm: [Contrast, Correlation, Idm, JointEntropy]
setting:
  binWidth: 25
  additionalInfo: true  # the service needs the diagnostics to check these settings
